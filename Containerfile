# This file has not been built or tested by the project.
#   podman build -t uprez .
#   podman run -p 127.0.0.1:8080:8080 -v ./library:/library:ro uprez
FROM python:3.13-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /source
RUN python -m venv /opt/uprez && /opt/uprez/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.13-slim
COPY --from=build /opt/uprez /opt/uprez
ENV PATH=/opt/uprez/bin:$PATH UPREZ_CACHE=/tmp/uprez
USER nobody
EXPOSE 8080
ENTRYPOINT ["uprez"]
CMD ["serve", "/library", "--host", "0.0.0.0"]
