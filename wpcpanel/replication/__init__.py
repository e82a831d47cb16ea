"""Tables 2 to 5 of Bai and Liao, computed again and set beside the published numbers."""

from wpcpanel.replication._published import published
from wpcpanel.replication._result import ReplicatedTable
from wpcpanel.replication._table2 import table2
from wpcpanel.replication._table3 import table3
from wpcpanel.replication._table4 import table4
from wpcpanel.replication._table5 import table5

__all__ = ["ReplicatedTable", "published", "table2", "table3", "table4", "table5"]
