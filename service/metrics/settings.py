from pydantic import BaseModel


class MetricsSettings(BaseModel):
    pass
