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


def test_a_long_step_is_counted_with_the_time_left_while_inner_bars_come_and_go():
    outer = tqdm.format_meter(2, 6, 70, prefix="Searching", unit="run")
    inner = tqdm.format_meter(5, 10, 1, prefix="Windows")
    transcript = followed(io.StringIO(f"\r{outer}\n\r{inner}\r   \r"))
    assert transcript.step == {"text": "run 3 of 6, about 2 min left", "percent": 33}
    first = tqdm.format_meter(0, 3, 0, prefix="Tuning", unit="model")
    assert followed(io.StringIO(first)).step["text"] == "model 1 of 3"
    last = tqdm.format_meter(6, 6, 1, prefix="Searching", unit="run")
    assert followed(io.StringIO(f"{outer}\r{last}")).step is None
