from pydantic import BaseModel, Field


class EventsSettings(BaseModel):
    feed_history: int = Field(10_000, ge=1, description="Events kept so that a live feed can resume.")
    max_feeds: int = Field(500, ge=1, description="Live feeds that one worker keeps open at a time.")
