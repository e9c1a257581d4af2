"""Where a data file is."""

from typing import Self

from pydantic import Field, model_validator

from pcmodels.settings.sections import Section


class Source(Section):
    """A data file."""

    path: str | None = None
    url: str | None = Field(None, description="An https address, which a rule downloads.")
    sha256: str | None = Field(None, pattern=r"^[0-9a-fA-F]{64}$", description="Required with `url`.")
    sheet: str | None = Field(None, description="The sheet of a workbook, or the object in an .rda file.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.url is None):
            raise ValueError("Give either `path` or `url`.")
        if self.url is not None and self.sha256 is None:
            raise ValueError("An address needs its checksum: write {url: ..., sha256: ...}.")
        return self
