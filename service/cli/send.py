"""`driftwire send`."""

from contextlib import closing
from dataclasses import asdict
from typing import Annotated

import typer

from service.cli import terminal
from service.cli.flags import AsJson, DataFile, DetectorFlags, command
from service.cli.terminal import counted
from service.files.options import ReadOptions


@command
def send(
    file: DataFile,
    flags: DetectorFlags,
    reading: ReadOptions,
    stream: Annotated[str, typer.Option(help="The stream's name. It is created on first use.")],
    url: Annotated[str, typer.Option(envvar="DRIFTWIRE_URL", help="The service.")] = "http://127.0.0.1:8000",
    api_key: Annotated[
        str | None, typer.Option(envvar="DRIFTWIRE_API_KEY", help="Needs the scope ingest; admin to set the detector.")
    ] = None,
    notify: Annotated[bool, typer.Option(help="--no-notify loads history: alarms are stored, no one is told.")] = True,
    retry_for: Annotated[float, typer.Option(min=0, help="Seconds to keep trying while the service is away.")] = 60,
    as_json: AsJson = False,
) -> None:
    """Send a file to a stream of a running service, and print the alarms."""
    from service.cli import source, transfer
    from service.cli.client import RequestError, StreamClient

    series = source.load(file, reading)
    detector = source.with_method_for(series, flags.given())
    transfer.refuse_future_times(series)
    dates_only = source.has_dates_only(series)
    totals = transfer.Totals(stream)
    failure = None
    with closing(StreamClient(url, stream, api_key, retry_for)) as client:
        try:
            status = transfer.prepare_stream(client, series, detector, is_asked_for=bool(flags.given()))
            series = transfer.in_order_of(status, series)
            totals.next_index, totals.state = status.get("next_index"), status.get("state")
            totals.late = transfer.rows_already_there(status, series)
            with terminal.progress_bar("Sending") as show_progress:
                for reply in transfer.send_rows(client, series, totals.late, notify):
                    totals.add(reply)
                    for alarm in [] if as_json else reply["alarms"]:
                        terminal.print_alarm(alarm, series.times is not None, dates_only)
                    show_progress(totals.rows / len(series))
        except RequestError as error:
            failure = str(error)
            if totals.accepted:
                failure += f" The first {totals.rows:,} of {len(series):,} rows were taken."
                failure += " The batch after them may have been too." * (error.status in (None, 502, 503, 504))
        except KeyboardInterrupt:
            failure = f"Stopped after at least {totals.rows:,} of {len(series):,} rows."

    if as_json:
        terminal.print_json(asdict(totals) | {"error": failure, "source": source.described(series)})
    if failure:
        terminal.fail(failure)
    if not as_json:
        warming_up = " The stream is warming up." if totals.state == "warming_up" and not totals.alarms else ""
        sent = f"Sent {counted(totals.accepted, 'row')} to {stream}"
        terminal.say(f"{sent}: {terminal.alarm_count(totals.alarms)}.{warming_up}", bold=True)
    if totals.late:
        latest = f" ({status['last_time']})" if status.get("last_time") else ""
        terminal.warn(
            f"Left out as late: {totals.late:,} of {counted(len(series), 'row')}. The stream already had "
            f"an observation as new or newer{latest}. To replay a file, send it to a new stream."
        )
    if totals.threshold_pending:
        terminal.warn("The stream's threshold was still being simulated. More alarms may appear in GET /v1/alarms.")
