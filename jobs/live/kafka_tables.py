"""A site's topics as tables of Flink's Kafka connector."""

from pathlib import Path

from pyflink.table import DataTypes, Schema, Table, TableDescriptor, TableEnvironment
from pyflink.table.expressions import array, call_sql, col, concat, lit

from ...connectors.kafka import signals
from ...connectors.kafka.access import SHADED, Access
from ...connectors.kafka.topics import INPUTS, OUTPUTS, Topics

_KEYED = {"key.format": "raw", "key.fields": "key", "value.fields-include": "EXCEPT_KEY"}


def messages(tables: TableEnvironment, access: Access, topics: Topics, foreign: str | None) -> Table:
    """All of a site's input, with the columns that `PackMessages` takes."""
    schema = (
        Schema.new_builder()
        .column("key", DataTypes.BYTES())
        .column("value", DataTypes.BYTES())
        .column_by_metadata("topic", DataTypes.STRING())
        .column_by_metadata("partition", DataTypes.INT())
        .column_by_metadata("offset", DataTypes.BIGINT())
        .column_by_metadata("timestamp", DataTypes.TIMESTAMP_LTZ(3))
    )
    names, arrived = [topics[kind] for kind in INPUTS], col("timestamp")
    if foreign:
        names.append(foreign)
        # Its messages may bear their sender's time, or none. One from the future must not wait for it.
        now = call_sql("LEAST(COALESCE(`timestamp`, CURRENT_TIMESTAMP), CURRENT_TIMESTAMP)")
        arrived = (col("topic") == foreign).then(now, arrived)
    options = {
        "topic": ";".join(names),
        **_KEYED,
        "scan.startup.mode": "earliest-offset",
        "properties.group.id": topics["job"],
        "properties.isolation.level": "read_committed",
        "properties.max.poll.records": "5000",
    }
    return tables.from_descriptor(_table(access, schema, options)).select(
        (array(*names).array_position(col("topic")) - 1).alias("topic"),
        col("partition"),
        col("offset"),
        arrived.cast(DataTypes.TIMESTAMP(3)).alias("arrived"),
        col("value"),
        col("key"),
    )


def seconds(tables: TableEnvironment) -> Table:
    """A row each second, with the message of a pulse."""
    schema = Schema.new_builder().column("unused", DataTypes.BOOLEAN()).build()
    generator = TableDescriptor.for_connector("datagen").schema(schema).option("rows-per-second", "1")
    pulse = lit(signals.PULSE.decode()).cast(DataTypes.BYTES()).alias("pulse")
    return tables.from_descriptor(generator.option("scan.parallelism", "1").build()).select(pulse)


def pulses(tables: TableEnvironment, access: Access, partitions: dict[str, int]) -> tuple[TableDescriptor, Table]:
    """A sink, and the pulses for it to write to every partition of these topics."""
    each = [topic for topic, count in partitions.items() for _ in range(count)]
    tables.create_temporary_view("seconds", seconds(tables).add_columns(array(*each).alias("topics")))
    options = {
        "topic": ";".join(partitions),
        **_KEYED,
        "properties.partitioner.class": f"{SHADED}.clients.producer.RoundRobinPartitioner",
    }
    query = Path(__file__).with_name("pulses.sql").read_text()
    keyed = tables.sql_query(query).select(lit(signals.PULSE_KEY), col("value"), col("topic"))
    return _table(access, _addressed(Schema.new_builder().column("key", DataTypes.STRING())), options), keyed


def results(access: Access, topics: Topics, rows: Table) -> tuple[TableDescriptor, Table]:
    """A sink that writes exactly once, and the rows (kind, key, value) as it takes them."""
    schema = (
        Schema.new_builder()
        .column("key", DataTypes.STRING())
        .column("value", DataTypes.STRING())
        .column_by_metadata("topic", DataTypes.STRING())
    )
    options = {
        "topic": ";".join(topics[kind] for kind in OUTPUTS),
        **_KEYED,
        "sink.delivery-guarantee": "exactly-once",
        "sink.transactional-id-prefix": topics["job"],
        # By default each checkpoint takes a new transactional id, which the broker then remembers for a week.
        "sink.transaction-naming-strategy": "POOLING",
        "properties.transaction.timeout.ms": str(access.transaction_timeout_ms),
    }
    return _table(access, schema, options), rows.select(col("key"), col("value"), concat(topics[""], col("kind")))


def letters(access: Access, prefix: str, rows: Table) -> tuple[TableDescriptor, Table]:
    """A sink for other sites' topics, and the rows (topic, value) as it takes them.

    It uses no transactions, since one left open by a failed site would hold up the clock of the site that reads it.
    That site drops the repeats instead.
    """
    options = {"topic-pattern": rf"\Q{prefix}\E\..+\.(handoffs|lookups)"}
    return _table(access, _addressed(Schema.new_builder()), options), rows.select(col("value"), col("topic"))


def _addressed(schema: Schema.Builder) -> Schema.Builder:
    return schema.column("value", DataTypes.BYTES()).column_by_metadata("topic", DataTypes.STRING())


def _table(access: Access, schema: Schema.Builder, options: dict[str, str]) -> TableDescriptor:
    table = TableDescriptor.for_connector("kafka").schema(schema.build()).option("value.format", "raw")
    properties = {f"properties.{key}": value for key, value in access.for_flink().items()}
    for key, value in {**properties, **options}.items():
        table.option(key, value)
    return table.build()
