"""The tariffs' pages."""

from fastapi import APIRouter, Response

from events.values import Day, Month
from projections.core.calendar import add_months
from projections.core.checks.publications import ending_tariffs
from projections.core.checks.uses import tariffs_in
from projections.findings import in_use
from service.operations import tariffs
from service.operations.month import last_month
from service.web.api_books import download
from service.web.console_forms import AtDesk, Desk
from service.web.dependencies import Words, today

router = APIRouter(include_in_schema=False)
_MONTHS_SHOWN = 12


async def tariffs_page(desk: Desk, fault: str | None = None) -> Response:
    catalog, uses = await desk.runtime.shared.catalog(desk.connection), await in_use(desk.connection)
    used = {name for name, until in tariffs_in(uses).items() if until > today()}
    versions = sorted(tariffs.versions(catalog, today()), key=lambda one: one.valid_from, reverse=True)
    versions.sort(key=lambda one: (one.tariff not in used, one.tariff))
    values = {"versions": versions, "used": used, "ending": ending_tariffs(catalog, uses, today()), "today": today()}
    return desk.page("tariffs.html", 422 if fault else 200, fault=fault, **values)


@router.get("/tariffs")
async def show_tariffs(desk: AtDesk) -> Response:
    return await tariffs_page(desk)


@router.get("/tariffs/compare")
async def compare_versions(desk: AtDesk, tariff: Words, new: Day, old: Day | None = None) -> Response:
    catalog = await desk.runtime.shared.catalog(desk.connection)
    after = tariffs.stage_on(catalog, tariff, new)
    days = [stage.start for stage in catalog.tariff(tariff).stages if stage.version]
    before = tariffs.stage_on(catalog, tariff, old or max([day for day in days if day < after.start], default=new))
    changes, unchanged = tariffs.changes(before, after), tariffs.unchanged_rates(before, after)
    return desk.page(
        "compare.html",
        tariff=tariff,
        days=days,
        old=before.start,
        new=after.start,
        changes=changes,
        unchanged=unchanged,
    )


@router.get("/tariffs/file")
async def tariff_file(desk: AtDesk, tariff: Words, on: Day) -> Response:
    stage = tariffs.stage_on(await desk.runtime.shared.catalog(desk.connection), tariff, on)
    return download(tariffs.rates_file(stage).encode(), "tariff.toml", "text/plain")


@router.get("/tariffs/calorific")
async def calorific_page(desk: AtDesk, until: Month | None = None) -> Response:
    last = until or last_month(today())
    months = [add_months(last, back) for back in range(1 - _MONTHS_SHOWN, 1)]
    catalog = await desk.runtime.shared.catalog(desk.connection)
    areas = tariffs.calorific_values(catalog, await in_use(desk.connection), months)
    return desk.page(
        "calorific.html", areas=areas, earlier=add_months(months[0], -1), later=add_months(last, _MONTHS_SHOWN)
    )
