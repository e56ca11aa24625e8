"""/v1/bounds. Three are formulas; the delay integrates and simulates, so it runs as an analysis."""

from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Body, Request, Response

from detectors.bounds import consistency_power, oracle_bound, threshold_bound
from detectors.bounds.delay import DelayBound
from detectors.bounds.oracle import OracleBound
from detectors.bounds.power import ConsistencyPower
from detectors.bounds.threshold import ThresholdBound
from detectors.checks import Options, options_of
from service.analyses import examples
from service.analyses.openapi import describe_input
from service.analyses.routes import STILL_RUNNING, Wait, answer, submit_and_wait

if TYPE_CHECKING:
    ThresholdOptions = Options
    OracleOptions = Options
    PowerOptions = Options
else:
    ThresholdOptions, OracleOptions, PowerOptions = map(options_of, (threshold_bound, oracle_bound, consistency_power))

router = APIRouter(prefix="/v1/bounds", tags=["Bounds"])

_THRESHOLD = {"function_class": {"kind": "bounded", "bound": 1, "dimension": 2}, "horizon": 1000, "delta": 0.05}
_ORACLE = {"length": 48502, "segments": 5, "categories": 4}
_POWER = {"reference_size": 500, "batch_size": 60, "shift": 0.4}


@router.post("/threshold", summary="The threshold of the contrastive detector")
async def bound_threshold(options: Annotated[ThresholdOptions, Body(examples=[_THRESHOLD])]) -> ThresholdBound:
    """What keeps the detector quiet for `horizon` observations with probability 1 − `delta`."""
    return threshold_bound(**dict(options))


@router.post(
    "/delay",
    summary="The delay of the contrastive detector",
    response_model=DelayBound,
    responses=STILL_RUNNING,
    openapi_extra=describe_input("delay", examples.REQUESTS["delay"]),
)
async def bound_delay(request: Request, wait: Wait = 120) -> Response:
    """For two named distributions or two samples, beside a simulated delay. After a 202, follow the analysis."""
    record = await submit_and_wait(request, "delay", wait)
    if record.outcome is None:
        return answer(record)
    await request.app.state.analyses.store.delete(record.id)
    return Response(record.outcome, media_type="application/json")


@router.post("/oracle", summary="The oracle inequality of segmentation")
async def bound_oracle(options: Annotated[OracleOptions, Body(examples=[_ORACLE])]) -> OracleBound:
    """The penalty of a partition, and the constants in the bound on the risk."""
    return oracle_bound(**dict(options))


@router.post("/power", summary="The power of the consistency test")
async def bound_power(options: Annotated[PowerOptions, Body(examples=[_POWER])]) -> ConsistencyPower:
    """The chance of finding a shift of the mean, and the batch size that is needed."""
    return consistency_power(**dict(options))
