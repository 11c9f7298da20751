"""Where the references that can move point now. Every API process asks twice a second, so it is one query."""

from collections.abc import Collection

from sqlalchemy import func, literal, select, tuple_

from pathwise.db.database import Database
from pathwise.db.references import LATEST, Reference
from pathwise.db.schema import aliases, models


def current(database: Database, *, names: Collection[str]) -> dict[Reference, str]:
    """The model id behind each alias of these names, `latest` included."""
    newest = select(models.c.name, func.max(models.c.version)).where(models.c.name.in_(names)).group_by(models.c.name)
    latest = select(models.c.name, literal(LATEST), models.c.id).where(
        tuple_(models.c.name, models.c.version).in_(newest)
    )
    promoted = select(aliases.c.name, aliases.c.alias, aliases.c.model_id).where(aliases.c.name.in_(names))
    with database.read() as connection:
        rows = connection.execute(promoted.union_all(latest))
        return {Reference(name=name, alias=alias): model_id for name, alias, model_id in rows}
