from pydantic import BaseModel


class AnalysesSettings(BaseModel):
    pass
