"""The journal that lets a command act once, however often it is asked for.

A command is noted before it acts and its reply after. Both are kept, across restarts, until the
command's deadline, after which it would be refused anyway.
"""

from dataclasses import dataclass, field
from pathlib import Path

from rigbus.bus.frames import FrameWriter, read_frames
from rigbus.v1.bus_pb2 import Answer, Reply
from rigbus.v1.value_pb2 import OUTCOME_UNKNOWN

_FILE_BYTES = 1 << 20


@dataclass
class _JournalFile:
    """One of the journal's two files, with the replies that it holds."""

    writer: FrameWriter
    replies: dict[str, bytes] = field(default_factory=dict)
    expires_ns: int = 0


class ReplyJournal:
    """Keeps each command's reply until its deadline has passed.

    Two files take turns: the older is emptied once all its deadlines have passed.

    unknown: the commands that the process before this one began and did not finish.
    """

    def __init__(self, folder: Path) -> None:
        self._files: list[_JournalFile] = []
        begun: dict[str, Answer] = {}
        for path in (folder / "answers.0", folder / "answers.1"):
            file = _JournalFile(FrameWriter(path))
            self._files.append(file)
            for answer in map(Answer.FromString, read_frames(path)[0]):
                file.expires_ns = max(file.expires_ns, answer.deadline_ns)
                if answer.reply:
                    file.replies[answer.id] = answer.reply
                else:
                    begun[answer.id] = answer
        self.unknown = [answer for answer in begun.values() if self.get(answer.id) is None]
        for answer in self.unknown:
            error = f"it restarted during '{answer.command}', which may or may not have acted"
            reply = Reply(id=answer.id, outcome=OUTCOME_UNKNOWN, error=error)
            self.finish(answer, reply.SerializeToString())

    def get(self, request_id: str) -> bytes | None:
        newer, older = self._files
        return newer.replies.get(request_id) or older.replies.get(request_id)

    def begin(self, answer: Answer) -> None:
        self._note(answer)

    def finish(self, answer: Answer, reply: bytes, now_ns: int = 0) -> None:
        newer, older = self._files
        answer.reply = newer.replies[answer.id] = reply
        self._note(answer)
        if newer.writer.size > _FILE_BYTES and older.expires_ns < now_ns:
            older.writer.empty()
            self._files = [_JournalFile(older.writer), newer]

    def _note(self, answer: Answer) -> None:
        file = self._files[0]
        file.expires_ns = max(file.expires_ns, answer.deadline_ns)
        try:
            file.writer.append(answer.SerializeToString())
        except OSError:  # a full disk must not refuse Stop; memory guards until a restart
            return
