from pydantic import BaseModel


class StreamsSettings(BaseModel):
    pass
