"""From several boards' segments to received frames: a front end each, and then one receiver."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from dsp.arrays import to_db
from dsp.synchronisation.array.joining import FrameJoiner, JoinedFrame, JoinReport
from dsp.synchronisation.array.queues import FrameQueue, NumberedGroup
from dsp.synchronisation.array.stacking import Stacker
from dsp.synchronisation.batches import frames_per_batch
from radios import Segment
from radios.array import START_SPREAD
from radios.board.programme import SPARE_FRAMES
from testbed.measure.batch_receiver import Received, new_front_end
from testbed.measure.board_feed import BoardFeed
from testbed.measure.one_board import Groups, Stage
from testbed.measure.results import SAMPLED_FRAMES, FrameLog
from testbed.measure.scores import Json
from testbed.measure.sent_frames import counter_for
from testbed.measure.slots import Slots


def _batched(frames: Iterator[JoinedFrame], size: int) -> Iterator[list[JoinedFrame]]:
    """A short last batch joins the one before, since estimators learn from a whole group."""
    batch = list(islice(frames, size))
    while batch:
        following = list(islice(frames, size))
        if 2 * len(following) < size:
            batch, following = batch + following, []
        yield batch
        batch = following


class SeveralBoards:
    """The `FrameSource` of captures that each have their own start, carrier and clock."""

    def __init__(self, stage: Stage, feeds: Sequence[BoardFeed]) -> None:
        self._stage, self.feeds = stage, feeds
        self._channels = [feed.info.channels for feed in feeds]
        self._found = [FrameLog(SAMPLED_FRAMES) for _ in feeds]
        self._used = np.zeros(len(feeds), int)
        self._delays: list[list[float]] = [[] for _ in feeds]
        self._joined: set[int] = set()
        self._counts = Counter[str]()
        self._report, self._spare = JoinReport(), 0.0

    def _groups(self, board: int, segment: Segment) -> Iterator[NumberedGroup]:
        stage, feed = self._stage, self.feeds[board]
        link, channels, first = stage.link, feed.info.channels, feed.samples
        front_end = new_front_end(link, stage.payload, channels, wide=True)
        counter = counter_for(segment, link.waveform)
        prepare = partial(stage.work.prepare, channels)
        for group, done in stage.processed(front_end, feed.chunks(segment), prepare):
            numbers, after_break = np.full(len(group.starts), -1), np.zeros(len(group.starts), bool)
            if link.frame.header:
                numbers = counter.numbers(group, decoded=done.numbers)
                after_break = counter.after_break
            cfo_hz = group.cfo * link.radio.sample_rate
            starts = first + feed.step * group.starts
            self._found[board].add(0, numbers, starts, cfo_hz, group.signal, group.noise)
            yield group, numbers, after_break
        stage.note(f"board {board + 1}: {notice}" for notice in front_end.notices)
        feed.drifts.append(front_end.clock_ppm)
        feed.gaps.append(counter.gaps(continuous=bool(segment.frames)))

    def received(self, segments: Sequence[Segment]) -> Groups:
        stage, waveform = self._stage, self._stage.link.waveform
        queues = [
            FrameQueue(
                self._groups(board, each), each.samples / feed.step, waveform.period, each.cycle
            )
            for board, (each, feed) in enumerate(zip(segments, self.feeds, strict=True))
        ]
        same_payload = stage.payload is not None and stage.payload.fixed is not None
        joiner = FrameJoiner(queues, self._channels, waveform, same_payload)
        planned = ((segments[0].frames or 0) + SPARE_FRAMES) * waveform.period
        self._report, self._spare = joiner.report, max(queues[0].samples - planned, 0)
        stacker, layout = Stacker(self._channels), waveform.format.layout
        batches = _batched(joiner.frames(), frames_per_batch(layout.uses))
        slots = Slots(segments[0], waveform.period, self.lead)
        tasks = ((self._stacked(batch, stacker, slots),) for batch in batches)
        for done in stage.workers.map(stage.work.receive, tasks, at_once=2 * stage.workers.count):
            yield replace(done.group(layout), segment=stacker), done

    def _stacked(self, batch: list[JoinedFrame], stacker: Stacker, slots: Slots) -> Received:
        group = stacker.group(batch)
        counted = slots.counted(group.starts)
        present = np.array([[member is not None for member in f.members] for f in batch])[counted]
        self._used += present.sum(axis=0)
        self._counts["frames"] += len(present)
        self._counts["other turn"] += int(counted @ np.array([int(f.other_turn) for f in batch]))
        numbers = np.array([frame.number for frame in batch])
        return Received.of(replace(group, segment=None), numbers)

    def lead(self) -> float:
        """The start of the latest board's capture, as far as the block has room for that."""
        return min(max(self._report.offsets.values(), default=0.0), self._spare)

    def scored(self, gaps: int | None) -> None:
        report, link = self._report, self._stage.link
        self._joined |= report.offsets.keys()
        unsure = report.unsure_instant or self._short_turn(report)
        for board, offset in () if unsure else report.offsets.items():
            self._delays[board].append(offset / link.radio.sample_rate)
        self._counts["too few antennas"] += report.too_few_antennas
        self._stage.note(self._joining_notices(report))

    def _short_turn(self, report: JoinReport) -> float | None:
        """Return the cycle's seconds, if it is too short to tell one instant from the next."""
        link = self._stage.link
        turn = (report.cycle or np.inf) * link.waveform.period / link.radio.sample_rate
        return turn if turn < 2 * START_SPREAD and len(report.offsets) > 1 else None

    def _joining_notices(self, report: JoinReport) -> Iterator[str]:
        if report.left_out:
            yield (
                f"board(s) {_listed(report.left_out)} were LEFT OUT: their frames have no numbers, "
                "their spacing fits several alignments, and two payloads must not be mixed. If "
                "every frame carries the same bits, give link.payload_bits or --seed; or else send "
                "with frame.header = true"
            )
        if report.unsure_instant:
            yield (
                "the frames have no numbers and are all alike, so they were joined in order: two "
                "boards' may be from different instants, and have seen different fades"
            )
        if turn := self._short_turn(report):
            yield (
                f"the transmission repeats every {1e3 * turn:.3g} ms, and captures may start "
                f"{1e3 * START_SPREAD:g} ms apart: the nearest turn was taken for the same "
                "instant, but any frame may be from another, which saw another fade"
            )

    def _board_record(self, board: int) -> Json:
        found, delays = self._found[board], self._delays[board]
        return self.feeds[board].record() | {
            "channels": self._channels[board],
            "frames_found": len(found),
            "frames_used": int(self._used[board]),
            "snr_db": float(to_db(found.signal / found.noise)) if found else None,
            "cfo_hz": float(np.median(found.column("cfo_hz"))) if found else None,
            "first_frame": round(float(found.column("start")[0]), 3) if found else None,
            "start_s": float(np.median(delays)) if delays else None,
        }

    def _notices(self) -> Iterator[str]:
        frames = self._counts["frames"]
        for board, feed in enumerate(self.feeds):
            yield from (f"board {board + 1}: {notice}" for notice in feed.notices())
            if frames and not self._found[board]:
                yield (
                    f"board {board + 1} found no frame, and adds nothing: check its antennas, its "
                    "gain, its frequency and its sample rate"
                )
            elif board in self._joined and (lacking := frames - self._used[board]):
                yield (
                    f"board {board + 1} lacks {lacking} of the {frames} frames, which were "
                    "received without it"
                )
        if count := self._counts["other turn"]:
            yield (
                f"in {count} frame(s), a board's part is from another turn of the cyclic buffer, "
                "and saw another fade: the captures do not cover the same time"
            )
        if count := self._counts["too few antennas"]:
            yield (
                f"{count} frame(s) lie outside some boards' captures, and the other boards have "
                "too few antennas for their streams: they are not scored"
            )

    def finish(self) -> Json:
        self._stage.notices.extend(self._notices())
        boards = [self._board_record(board) for board in range(len(self.feeds))]
        gaps = [each["sample_gaps"] for each in boards if each["sample_gaps"] is not None]
        by_channel = ("level_dbfs", "dc", "clipped_share")
        return {
            **self.feeds[0].record(),
            **{key: [value for each in boards for value in each[key]] for key in by_channel},
            "sample_gaps": sum(gaps) if gaps else None,
            "calibrated": all(each["calibrated"] for each in boards),
            "frames_from_other_turn": self._counts["other turn"],
            "boards": boards,
        }


def _listed(boards: Iterable[int]) -> str:
    return ", ".join(str(board + 1) for board in boards)
