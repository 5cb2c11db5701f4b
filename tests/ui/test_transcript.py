import io

from tqdm import tqdm

from pepcast.ui.transcript import Transcript


def followed(stream):
    transcript = Transcript()
    for byte in stream.getvalue().encode():
        transcript.feed(bytes([byte]))
    return transcript


def test_bars_become_progress_and_messages_become_lines():
    stream = io.StringIO()
    with tqdm(desc="Runs: first pass", total=4, file=stream, leave=False, mininterval=0) as bar:
        bar.update(3)
        tqdm.write("warning: µ is odd", file=stream)
        with tqdm(desc="Scans", file=stream, leave=False, mininterval=0) as inner:
            inner.update(7)
            assert followed(stream).progress == {"text": "Scans: 7", "percent": None}
        bar.refresh()
        assert followed(stream).progress == {"text": "Runs: first pass: 3/4", "percent": 75}
    assert followed(stream).progress is None
    assert list(followed(stream).lines) == ["warning: µ is odd"]


def test_lightnings_bar_of_unknown_length_is_no_message():
    transcript = followed(io.StringIO("\rTraining: |          | 0/? [00:00<?, ?it/s]\r"))
    assert (list(transcript.lines), transcript.progress["percent"]) == ([], None)
