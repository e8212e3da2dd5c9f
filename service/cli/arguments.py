"""Every command and its arguments."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from datetime import date, datetime

from events.values import parse_day, parse_instant, parse_month

ROLES = ("intake", "worker", "relay", "scheduler", "http")
SHEETS = (
    "contracts", "contract-changes", "contract-ends", "meters", "readings", "recordings", "calorific-values",
    "old-bills", "parties", "invoice-numbers",
)  # fmt: skip
_DIMENSIONS = ("kind", "tariff", "group", "charge", "vat_percent")
_EXIT_CODES = "Exit codes: 0 done, 1 differences or trouble found, 2 refused, 3 a server does not answer."


def _day(text: str) -> date:
    try:
        return parse_day(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _month(text: str) -> date:
    try:
        return parse_month(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _dimensions(text: str) -> list[str]:
    names = ["vat_percent" if name.strip() == "vat" else name.strip() for name in text.split(",")]
    if unknown := set(names) - set(_DIMENSIONS):
        raise ArgumentTypeError(f"{min(unknown)!r} is not one of {', '.join(_DIMENSIONS)}")
    return list(dict.fromkeys(names))


def _instant(text: str) -> datetime:
    _day(text)
    return parse_instant(text)


def _roles(text: str) -> list[str]:
    roles = [role.strip() for role in text.split(",")]
    if unknown := set(roles) - set(ROLES):
        raise ArgumentTypeError(f"unknown role {min(unknown)!r}; the roles are {', '.join(ROLES)}")
    return roles


def _count(text: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def _column(text: str) -> tuple[str, str]:
    from service.files.vocabulary import column_named

    try:
        return column_named(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


Adder = Callable[..., ArgumentParser]


def _commands(parent: ArgumentParser, required: bool = True) -> Adder:
    group = parent.add_subparsers(required=required, metavar="COMMAND")

    def add(name: str, handler: str, summary: str, *shared: str) -> ArgumentParser:
        command = group.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        command.set_defaults(handler=handler)
        for option in shared:
            _SHARED[option](command)
        return command

    return add


def _files(command: ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines, a JSON array, CSV or XLSX; - is stdin")
    command.add_argument("--dates", choices=("dmy", "mdy"), help="how tables write 01/02/2025")
    command.add_argument("--decimal", choices=("comma", "point"), help="how tables write 1,087")
    command.add_argument("--encoding", help="for text that is not Unicode or Windows-1250")
    for name in ("point", "meter", "area"):
        command.add_argument(f"--{name}", help=f"for tables with no column for the {name}")
    command.add_argument(
        "--column", dest="columns", action="append", type=_column, metavar="NAME=HEADER",
        help="say what a column is, such as register=Licznik; the name ignore leaves it out",
    )  # fmt: skip


def _month_and_file(command: ArgumentParser) -> None:
    command.add_argument("month", nargs="?", type=_month, metavar="MONTH", help="such as 2025-02 (default: this one)")
    command.add_argument("--output", "-o", metavar="FILE", help="write all of it as XLSX or CSV, by the file's name")


def _paging(command: ArgumentParser) -> None:
    command.add_argument("--limit", type=_count, default=100)
    command.add_argument("--after", help="go on from here; a full page names the next")


_SHARED: dict[str, Callable[[ArgumentParser], object]] = {
    "files": _files,
    "paging": _paging,
    "month": _month_and_file,
    # Suppressed, so that a subcommand does not undo what was given before it.
    "json": lambda c: c.add_argument("--json", action="store_true", default=SUPPRESS, help="print JSON"),
    "by": lambda c: c.add_argument("--by", help="who acts, for the log (default: the login name)"),
    "reason": lambda c: c.add_argument("--reason", required=True, help="why, for the log"),
    "as_of": lambda c: c.add_argument("--as-of", type=_instant, metavar="TIME", help="as it was known then"),
}


def parser() -> ArgumentParser:
    top = ArgumentParser(prog="gasbill", description="Billing for Polish natural-gas tariffs.", epilog=_EXIT_CODES)
    top.set_defaults(json=False)
    add = _commands(top)
    add("bill", "bill:bill", "bill the events in files, with no server", "files", "json")
    command = add("compare", "compare:compare", "compare another system's bills with gasbill's, with no server", "json")
    command.add_argument("old", metavar="OLD", help="a table of point, from, to, and net or gross")
    _files(command)
    command.add_argument("--limit", type=_count, default=50, help="how many differences to print")
    command = add("template", "template:template", "write an empty sheet with its columns explained")
    command.add_argument("kind", choices=SHEETS, metavar="KIND", help=", ".join(SHEETS))
    command.add_argument("--output", "-o", metavar="FILE", help="XLSX or CSV, by its name (default: CSV to stdout)")
    command.add_argument("--language", choices=("en", "pl"), default="en")
    _tariffs(add("tariffs", "tariffs:listing", "list, show, compare and check tariffs", "json"))
    command = add("demo", "demo:demo", "start local servers and the service, and bill a small story")
    command.add_argument("--keep", action="store_true", help="stay up, and print the addresses")
    command = add("serve", "serve:serve", "run the service")
    command.add_argument("--roles", type=_roles, default=ROLES, help=f"some of {','.join(ROLES)} (default: all)")
    _queries(add)
    _actions(add)
    _books(add)
    _estate(add)
    return top


def _tariffs(parent: ArgumentParser) -> None:
    add = _commands(parent, required=False)
    add("list", "tariffs:listing", "list the versions in the database, or else the bundled ones", "json")
    command = add("show", "tariffs:show", "show a tariff's rates, fees and assumptions", "json")
    command.add_argument("tariff", help="a tariff's name, or a tariff file")
    command.add_argument("--on", type=_day, metavar="DATE", help="as in force that day (default: the latest begun)")
    command.add_argument("--group", help="only the groups whose name contains this")
    command.add_argument("--source", action="store_true", help="print the file itself, to start a new tariff from")
    command = add("diff", "tariffs:diff", "show what differs between two versions", "json")
    command.add_argument("tariff", help="a tariff's name")
    for name in ("old", "new"):
        command.add_argument(name, metavar=name.upper(), help="a day on which the version is in force, or a file")
    add("check", "tariffs:check", "check a tariff file, also against its predecessor").add_argument(
        "tariff", metavar="FILE"
    )
    add("event", "tariffs:event", "print a tariff file as an event").add_argument("tariff", metavar="FILE")
    command = add("upgrade", "actions:upgrade_tariffs", "preview this release's newer bundled tariffs", "json", "by")
    command.add_argument("--apply", action="store_true", help="also publish them in the store")


def _queries(add: Adder) -> None:
    add("status", "queries:status", "show lag, backlog, holds and dead letters", "json")
    command = add("bills", "queries:bills", "list the latest version of each bill", "json", "as_of", "paging")
    command.add_argument("point", nargs="?", metavar="POINT")
    command = add("history", "queries:history", "list a point's events and documents", "json", "as_of", "paging")
    command.add_argument("point", metavar="POINT")
    command = add("explain", "queries:explain", "show how a bill was reached and what changed it", "json", "as_of")
    command.add_argument("bill", metavar="BILL")
    command.add_argument("--version", type=_count, help="default: the latest")
    add("holds", "queries:holds", "list held bills and what would release them", "json", "paging")
    add("unmatched", "queries:unmatched", "list events that reach nothing, with the nearest name", "json", "paging")
    add("estimate", "queries:estimate", "price a point's open period so far", "json").add_argument(
        "point", metavar="POINT"
    )
    add("preview", "imports:preview", "show what files would correct and bill; stores nothing", "files", "json")
    command = add("export", "transfer:export", "write the bills as CSV, or the whole log as JSON Lines", "as_of")
    command.add_argument("what", choices=("bills", "log"))
    command.add_argument("--output", "-o", metavar="FILE", help="default: standard output")
    command.add_argument("--point", help="only this point's bills")
    command = add("schemas", "schemas:schemas", "write the AsyncAPI document and the JSON Schemas")
    command.add_argument("folder", metavar="FOLDER")


def _actions(add: Adder) -> None:
    command = add("ingest", "imports:ingest", "store the events in files", "files", "json", "by")
    command.add_argument("--again", action="store_true", help="restate a table's values that were corrected since")
    command = add("retract", "imports:retract", "withdraw events, and show what that corrects", "json", "by")
    command.add_argument("events", nargs="+", metavar="EVENT", help="as displayed: SOURCE/ID, an id, or a position")
    command.add_argument("--reason", default="", help="why, for the log")
    command.add_argument("--preview", dest="apply", action="store_false", help="store nothing")
    command = add("run", "actions:run", "store a billing run", "json", "by")
    command.add_argument("--through", type=_day, metavar="DATE", help="default: today less the grace")
    command.add_argument("--point", help="default: all points")
    command.add_argument("--now", action="store_true", help="do not wait for the events still in Kafka")
    command = add("replay", "replay:replay", "calculate again and compare with what was issued", "json", "by")
    command.add_argument("--point")
    command.add_argument("--tariff")
    command.add_argument("--since", type=_day, metavar="DATE", help="only bills that end after this day")
    command.add_argument("--apply", action="store_true", help="issue the differences as corrections")
    command.add_argument("--reason", help="why, for the log; needed with --apply")
    command.add_argument("--resume", action="store_true", help="go on with the replay that was interrupted")
    command.add_argument("--jobs", type=_count, help="processes for a dry run (default: one for each core)")
    add("rebuild", "actions:rebuild", "rebuild the read models from the log; issues nothing", "json", "by")
    add("restore", "transfer:restore", "load an exported log into an empty store", "json").add_argument(
        "file", metavar="FILE"
    )
    command = add("republish", "actions:republish", "send documents to Kafka again, with their own ids", "json", "by")
    command.add_argument("--since", type=_instant, metavar="TIME", help="issued at or after")
    command.add_argument("--until", type=_instant, metavar="TIME", help="issued before")
    command.add_argument("--first", type=_count, metavar="POSITION")
    command.add_argument("--last", type=_count, metavar="POSITION")
    command.add_argument("--point")

    letters = add("dead-letters", "dead_letters:listing", "list, show, retry or dismiss refused records", "json")
    letters.set_defaults(limit=100, after=None, all=False)
    add_letters = _commands(letters, required=False)
    command = add_letters("list", "dead_letters:listing", "list the open dead letters", "json", "paging")
    command.add_argument("--all", action="store_true", help="also those retried or dismissed")
    add_letters("show", "dead_letters:show", "show one in full", "json").add_argument("id")
    command = add_letters("retry", "dead_letters:retry", "validate one again and store it", "json", "by")
    command.add_argument("id")
    command.add_argument("--with", dest="corrected", metavar="FILE", help="store this corrected event instead")
    add_letters("dismiss", "dead_letters:dismiss", "close one without storing it", "json", "by", "reason").add_argument(
        "id"
    )

    waiting = add("approvals", "actions:approvals", "list, approve or reject shared facts that the guard holds", "json")
    add_waiting = _commands(waiting, required=False)
    add_waiting("list", "actions:approvals", "list them with their previews", "json")
    for verdict, summary in (("approve", "let one take effect"), ("reject", "keep one from ever taking effect")):
        command = add_waiting(verdict, f"actions:{verdict}", summary, "json", "by", "reason")
        command.add_argument("position", type=_count)
        command.add_argument("--together", action="store_true", help="also the facts that arrived with it")


def _books(add: Adder) -> None:
    command = add("render", "render:render", "write each bill and correction as a PDF statement or a KSeF invoice")
    command.add_argument("documents", nargs="+", metavar="DOCUMENTS", help="a file of output events, or a bill's id")
    command.add_argument("--parties", required=True, metavar="FILE", help="a table of customer, name, nip, address")
    command.add_argument("--format", choices=("pdf", "ksef"), default="pdf")
    command.add_argument("--out", required=True, metavar="DIR")
    command.add_argument("--numbers", metavar="FILE", help="a table of document, number, date, ksef_number")
    command.add_argument("--encoding", help="of the tables, if it is not Unicode or Windows-1250")
    command = add("journal", "books:journal", "list the documents issued in a span", "month", "as_of", "paging", "json")
    command.add_argument("--from", dest="start", type=_day, metavar="DATE")
    command.add_argument(
        "--to", type=_day, metavar="DATE", help="the first day left out (default: the next month's 1st)"
    )
    command = add("report", "books:report", "sum a month's documents", "month", "as_of", "json")
    command.add_argument("--basis", choices=("issue", "supply"), default="issue", help="which month a document is in")
    command.add_argument(
        "--by", dest="group_by", type=_dimensions, default=_DIMENSIONS[1:], metavar="NAMES",
        help=f"some of {','.join(_DIMENSIONS)} (default: all but kind)",
    )  # fmt: skip
    command = add("completeness", "books:completeness", "count a month's contracts by state", "month", "paging", "json")
    command.add_argument(
        "--state", choices=("billed", "estimated", "held", "not_yet_due"), help="list these (default: all but billed)"
    )


def _estate(add: Adder) -> None:
    add("doctor", "doctor:doctor", "check PostgreSQL and Kafka, and say what to change", "json")
    add_gaps = _commands(add("gaps", "gaps:listing", "list or acknowledge records lost in Kafka", "json"), False)
    add_gaps("list", "gaps:listing", "list the open gaps", "json")
    command = add_gaps("acknowledge", "gaps:acknowledge", "close gaps that are dealt with", "json", "by", "reason")
    command.add_argument("ids", nargs="+", metavar="ID")

    add_store = _commands(add("store", "store:show", "show or change the store's hold on its topics", "json"), False)
    for name, summary in (
        ("take-over", "make this store the topics' owner, and fence the other out"),
        ("resume", "issue again after a take-over that could not read everything back"),
        ("detach", "turn a copy into a store of its own"),
    ):
        add_store(name, f"store:{name.replace('-', '_')}", summary, "json", "by", "reason").set_defaults(clears=False)
