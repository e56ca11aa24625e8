from pydantic import BaseModel


class WebhooksSettings(BaseModel):
    pass
