import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("package", ["uprez", "uprez_content", "uprez_player", "uprez_server"])
def test_telemetry_is_off_before_onnx_runtime_can_load(package):
    script = f"import os, sys, {package}; print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    switched_on = os.environ | {"ORT_DISABLE_TELEMETRY": "0"}
    assert subprocess.check_output([sys.executable, "-c", script], env=switched_on).split() == [b"1", b"False"]
