from pydantic import BaseModel


class EventsSettings(BaseModel):
    pass
