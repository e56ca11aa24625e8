from pydantic import BaseModel


class IntegrationsSettings(BaseModel):
    pass
