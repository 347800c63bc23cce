"""Everything about inference that can be set, with its default."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

History = Literal["critical-region", "window", "full"]
Model = Literal["default", "paper"]


class Settings(BaseModel):
    """Durations are in seconds, and evidence is in nats."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    round_s: int = Field(default=300, ge=1, le=3600, description="Time between EM rounds.")
    settle_s: int | None = Field(
        default=None,
        ge=0,
        le=3600,
        description="How long an event waits for later reads. Default: two rounds, at most 120.",
    )
    history: History = Field(
        default="critical-region", description="What is kept of reads older than the recent history."
    )
    recent_s: int = Field(default=600, ge=1, le=86_400, description="The recent history, searched for change points.")
    window_s: int = Field(default=1200, ge=1, le=86_400, description="The history of `window`.")
    model: Model = Field(default="default", description="`paper` is RFINFER exactly as published.")
    groups: int = Field(default=1, ge=1, le=1024, description="Container groups per site.")
    change_threshold: float | None = Field(
        default=None, gt=0, description="Evidence that a change needs. Default: by the kind of change."
    )
    retention_s: int = Field(
        default=30 * 86_400,
        ge=600,
        le=3650 * 86_400,
        description="How long an object that no reader hears is taken to be still at the site.",
    )

    @property
    def lag_s(self) -> int:
        """How far the emitted events stay behind the round."""
        return min(2 * self.round_s, 120) if self.settle_s is None else self.settle_s

    @property
    def delay_s(self) -> int:
        """The greatest age of an event at the round that emits it."""
        return self.round_s + self.lag_s

    @property
    def span_s(self) -> int:
        """The history that a round looks at. It always covers the events that the round emits."""
        return max(self.window_s if self.history == "window" else self.recent_s, self.delay_s)
