import html
import logging

import m3u8
import pytest
from hypothesis import given
from hypothesis import strategies as st

from footage import run_ffmpeg, write_clip
from uprez_content.media.probe import probe
from uprez_content.media.tracks.language import language_name, language_tag
from uprez_content.packaging.subtitles import write_renditions
from uprez_content.subtitles.cue import TOP, Cue, SubtitleTrack, in_order, text_at
from uprez_content.subtitles.embedded import embedded_tracks
from uprez_content.subtitles.files import read_subtitles
from uprez_content.subtitles.markup import from_tagged, srt_cue
from uprez_content.subtitles.webvtt import format_webvtt, parse_segment, parse_webvtt
from uprez_content.system.errors import InputError
from uprez_content.title.writer import TitleWriter

SRT = """1
00:00:00,100 --> 00:00:00,400
<i>Où</i> est le <font color="red">café</font> ?

2
00:00:00,500 --> 00:00:00,900 X1:1 X2:2
{\\an8}a < b & <script>c</script>
1984
"""
VTT = """WEBVTT - a title

NOTE not a cue

STYLE
::cue { color: red }

opening
00:00.100 --> 00:00.400
<v Ann><i>Où</i> est le <c.red>café</c> ?

NOTE nor this

00:00:00.500 --> 00:00:00.900 line:0 region:none
a &lt; b &amp; &lt;script&gt;c&lt;/script&gt;
1984
"""
ASS = r"""[Script Info]
ScriptType: v4.00+

[V4+ Styles]
Format: Name, Fontname, Fontsize, PrimaryColour, SecondaryColour, OutlineColour, BackColour, Bold, Italic, Underline, \
StrikeOut, ScaleX, ScaleY, Spacing, Angle, BorderStyle, Outline, Shadow, Alignment, MarginL, MarginR, MarginV, Encoding
Style: Top,Arial,20,&H00FFFFFF,&H000000FF,&H00000000,&H00000000,0,0,0,0,100,100,0,0,1,2,2,8,10,10,10,1

[Events]
Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text
Dialogue: 0,0:00:00.50,0:00:00.90,Top,,0,0,0,,a < b & <script>c</script>\N1984
Comment: 0,0:00:00.00,0:00:00.90,Default,,0,0,0,,not a cue
Dialogue: 0,0:00:00.00,0:00:00.90,Default,,0,0,0,,{\p1}m 0 0 l 9 9{\p0}
Dialogue: 0,0:00:00.10,0:00:00.40,Default,,0,0,0,,{\i1}Où{\i0} est le {\c&H0000FF&}café ?
""".replace("\\\n", "")
CUES = (
    Cue(0.1, 0.4, "<i>Où</i> est le café ?"),
    Cue(0.5, 0.9, "a &lt; b &amp; &lt;script&gt;c&lt;/script&gt;\n1984", TOP),
)


def saved(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("text", [SRT, VTT, ASS], ids=["srt", "vtt", "ass"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_format_gives_the_same_cues_however_it_was_saved(tmp_path, text, encoding, newline):
    assert read_subtitles(saved(tmp_path, "film.txt", text.replace("\n", newline), encoding)).cues == CUES


@pytest.mark.parametrize(
    ("name", "encoding", "line"),
    [
        ("a.srt", "cp1251", "Привет, мир! Как дела?"),
        ("a.srt", "cp1250", "Příliš žluťoučký kůň úpěl."),
        ("a.srt", "cp1252", "It\N{RIGHT SINGLE QUOTATION MARK}s a “test”, really"),
        ("a.es.srt", "cp1252", "¿Qué pasó, señor?"),
        ("a.srt", "cp932", "こんにちは、世界。字幕です"),
        ("a.srt", "gbk", "你好世界。这是字幕"),
        ("a.srt", "big5", "你好世界。這是字幕"),
        ("a.srt", "cp949", "안녕하세요 세계"),
    ],
)
def test_code_page_is_guessed_with_a_warning(tmp_path, caplog, name, encoding, line):
    [cue] = read_subtitles(saved(tmp_path, name, f"1\n00:00:01,000 --> 00:00:02,000\n{line}\n", encoding)).cues
    assert cue.text == line
    assert "--subtitle-encoding" in caplog.text


def test_stray_byte_does_not_spoil_a_utf8_file(tmp_path):
    (tmp_path / "a.srt").write_bytes(SRT.encode() + b"d\xe9but")
    assert [cue.text[-6:] for cue in read_subtitles(tmp_path / "a.srt").cues] == ["café ?", "\ndébut"]


def test_given_encoding_is_for_files_that_are_not_unicode(tmp_path, caplog):
    for encoding in ("cp850", "utf-8"):
        assert read_subtitles(saved(tmp_path, "a.srt", SRT, encoding), "cp850").cues == CUES
    assert caplog.text == ""
    with pytest.raises(InputError, match="no text encoding named 'latin-99'"):
        read_subtitles(saved(tmp_path, "a.srt", SRT, "cp850"), "latin-99")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no subtitles"),
        ("Dear diary", "holds no subtitles"),
        ("1\n00:00:00,100 --> soon\nHello", "line 2"),
    ],
)
def test_unusable_file_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_subtitles(saved(tmp_path, "a.srt", text))


@pytest.mark.parametrize(
    ("name", "language", "forced"),
    [
        ("film.fre", "fr", False),
        ("film.pt_br.forced", "pt-BR", True),
        ("2_English", "en", False),
        ("de", "de", False),
        ("film.2009.new", None, False),
        ("sub", None, False),
    ],
)
def test_file_name_gives_the_language(tmp_path, name, language, forced):
    track = read_subtitles(saved(tmp_path, f"{name}.srt", SRT))
    assert (track.language, track.forced) == (language, forced)


def test_languages_are_known_by_any_code():
    assert [language_tag(word) for word in ("ger", "deu", "German", "zh-hant", "und", "", None, '"')] == [
        *("de", "de", "de", "zh-Hant"),
        *[None] * 4,
    ]
    assert [language_name(tag) for tag in ("el", "pt-BR")] == ["Greek", "Portuguese (BR)"]


@pytest.mark.parametrize(
    ("suffix", "codec", "text"),
    [("mkv", "copy", SRT), ("mkv", "copy", ASS), ("mkv", "copy", VTT), ("mp4", "mov_text", VTT)],
    ids=["srt", "ass", "vtt", "mov_text"],
)
def test_a_videos_own_track_is_timed_from_its_first_frame(tmp_path, ffmpeg, suffix, codec, text):
    clip, video = write_clip(tmp_path / "in.mp4", 24, (64, 36)), tmp_path / f"out.{suffix}"
    late = "-output_ts_offset 7" if suffix == "mkv" else ""
    arguments = f"-i {{}} -i {{}} -c:v copy -c:s {codec} -metadata:s:s language=fre {late} {{}}"
    unstyled = text.replace("STYLE", "NOTE")  # FFmpeg 5 stops reading at a style sheet
    run_ffmpeg(arguments, clip, saved(tmp_path, "subtitles", unstyled), video)
    [track] = embedded_tracks(probe(video))
    assert track.language == "fr"
    assert [cue.text for cue in track.cues] == [cue.text for cue in CUES]
    assert [(cue.start_s, cue.end_s) for cue in track.cues] == [pytest.approx((c.start_s, c.end_s)) for c in CUES]


def test_segment_is_placed_by_its_timestamp_map_and_a_damaged_cue_costs_only_itself():
    segment = parse_segment(
        b"\xef\xbb\xbfWEBVTT\nX-TIMESTAMP-MAP=LOCAL:00:01.000,MPEGTS:900000\n\nx --> y\nlost\n\n"
        b"00:02.000 --> 00:03.000\n\nan identifier\n00:02.000 --> 00:04.000\nkept"
    )
    assert (segment.offset_s, segment.damaged_lines) == (9, (4,))
    assert [text_at(segment.cues, time_s) for time_s in (1.9, 2.5, 4)] == ["", "kept", ""]


@given(st.lists(st.text("ab <>/i&;-\n\r{}\\\0é", max_size=20), max_size=4), st.integers(0, 10**7))
def test_any_text_survives_as_webvtt_and_brings_no_tag_of_its_own(texts, start_ms):
    cues = in_order(srt_cue(start_ms / 1000, (start_ms + 1 + n) / 1000, text) for n, text in enumerate(texts))
    assert parse_webvtt(format_webvtt(cues)).cues == cues
    for cue in cues:
        assert from_tagged(html.escape(cue.text)).count("<") == 0


def test_renditions_have_unique_safe_names_and_lie_within_the_video(tmp_path, caplog):
    tracks = [SubtitleTrack(CUES, "fr", default=True)] * 2 + [SubtitleTrack(CUES, None, 'a",URI="x\n#EXT')]
    with caplog.at_level(logging.WARNING):
        renditions = write_renditions(TitleWriter(tmp_path, (64, 36), 25), tracks, 0.3, 0.08)
    media = m3u8.loads("\n".join(["#EXTM3U", *(each.media_tag for each in renditions)])).media
    assert [(each.name, each.language, each.default) for each in media] == [
        ("French", "fr", "YES"),
        ("French 2", "fr", "NO"),
        ("a',URI='x #EXT", None, "NO"),
    ]
    [segment] = m3u8.loads((tmp_path / media[2].uri).read_text()).segments
    written = parse_segment((tmp_path / "subtitles" / segment.uri).read_bytes())
    assert (written.cues, written.offset_s) == ((Cue(0.1, 0.3, CUES[0].markup),), 0.08)
    assert "left out 1 cues" in caplog.text


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (SRT.replace("00:00:00,900", "soon"), 6),
        (VTT.replace("00:00.400", "soon"), 9),
        (ASS.replace("0:00:00.40", "x"), 13),
    ],
)
def test_damaged_cue_is_counted_and_the_rest_are_read(tmp_path, caplog, text, line):
    assert len(read_subtitles(saved(tmp_path, "a.srt", text)).cues) == 1
    assert f"left out 1 damaged cues; the times on line {line} " in caplog.text


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1\n-00:00:00,500 --> 00:00:01,200\nHi\n", Cue(-0.5, 1.2, "Hi")),
        ("00:01.5 -> 100: 00: 02,2500\nHi\n", Cue(1.5, 360_002.25, "Hi")),
        ("1\n00:00:03,000 --> 00:00:01,000\nHi\n", Cue(3, 8, "Hi")),
        ("0:00:00.100,0:00:00.900\nHi[br]there\n", Cue(0.1, 0.9, "Hi\nthere")),
        ("[Events]\nFormat: End, Start, Text\nDialogue: 0:00:02.00,0:00:01.00,Well, hi", Cue(1, 2, "Well, hi")),
        ("WEBVTT\n\n00:01.000 --> 00:02.000\n<ruby>港<rp>(</rp><rt>みなと</ruby>へ", Cue(1, 2, "港(みなと)へ")),
        ("<SAMI><BODY>\n<SYNC Start=1000><P>Hi\n<SYNC Start=2000><P>&nbsp;\n</BODY></SAMI>", Cue(1, 2, "Hi")),
    ],
    ids=["negative", "odd times", "ends first", "sbv", "format line", "ruby", "sami"],
)
def test_what_ffmpeg_and_libass_read_is_read(tmp_path, text, wanted):
    assert read_subtitles(saved(tmp_path, "a.txt", text)).cues == (wanted,)


def test_karaoke_is_its_line_and_not_its_syllables(tmp_path, caplog):
    events = [r"Comment: 0,0:00:00.00,0:00:02.00,S,,0,0,0,karaoke,{\k20}so{\k20}ra"]
    events += [f"Dialogue: 0,0:00:00.00,0:00:02.00,S,,0,0,0,fx,{part}" for part in ("so", "ra")]
    assert read_subtitles(saved(tmp_path, "a.ass", "\n".join(["[Events]", *events]))).cues == (Cue(0, 2, "sora"),)
    assert "2 karaoke effects" in caplog.text


@pytest.mark.parametrize(
    ("name", "video", "language", "is_sdh"),
    [
        ("film.en.hi", "film", "en", True),
        ("film.hi", "film", "hi", False),
        ("film.sdh.de", "", "de", True),
        ("Let.It.Be", "", None, False),
        ("johnny.english", "johnny.english", None, False),
        ("let.it.be.fr.2", "let.it.be", "fr", False),
        ("film (Spanish)", "film", "es", False),
    ],
)
def test_flags_and_words_of_the_title_are_not_languages(tmp_path, name, video, language, is_sdh):
    track = read_subtitles(saved(tmp_path, f"{name}.srt", SRT), video_stem=video)
    assert (track.language, track.is_sdh) == (language, is_sdh)
