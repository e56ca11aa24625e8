from pydantic import BaseModel, Field

_MIB = 2**20


class AnalysesSettings(BaseModel):
    analysis_processes: int = Field(
        2, ge=0, description="Analyses that one server process or worker runs at once. 0 leaves them to other workers."
    )
    analysis_timeout: float = Field(600, gt=0, description="Seconds that an analysis may run.")
    analysis_memory_bytes: int = Field(4096 * _MIB, ge=_MIB, description="Resident memory that an analysis may use.")
    analysis_lease: float = Field(
        10, ge=1, description="Seconds without a sign of life from a worker, after which its analyses start again."
    )
    analysis_retention: int = Field(86_400, ge=1, description="Seconds for which a result is kept.")
    max_upload_bytes: int = Field(100 * _MIB, ge=1024, description="The largest body of an analysis.")
    max_open_analyses: int = Field(100, ge=1, description="Analyses that may be waiting or running, on all replicas.")
    max_open_analysis_bytes: int = Field(512 * _MIB, ge=1024, description="The size of all their inputs together.")
    max_result_bytes: int = Field(32 * _MIB, ge=1024, description="The largest result of an analysis.")
    max_kept_results: int = Field(1000, ge=1, description="Results that are kept; past this the oldest go early.")
    max_kept_result_bytes: int = Field(256 * _MIB, ge=1024, description="The size of all kept results together.")
