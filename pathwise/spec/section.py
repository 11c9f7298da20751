"""What every part of a spec shares."""

from pydantic import BaseModel, ConfigDict, StrictBool, StrictInt, StrictStr

from pathwise.fields import Number

Value = StrictBool | StrictInt | Number | StrictStr


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, serialize_by_alias=True, use_attribute_docstrings=True, hide_input_in_errors=True
    )
