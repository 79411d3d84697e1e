"""All the rules in force on one trade date."""

from state_machines.rules.base import Table
from state_machines.rules.cboe import CboeRules
from state_machines.rules.futures import FuturesRules
from state_machines.rules.nyse import NyseRules
from state_machines.rules.stocks import StockRules


class Rules(Table, frozen=True, kw_only=True):
    nyse: NyseRules
    cme: FuturesRules
    cbot: FuturesRules
    cboe: CboeRules
    stocks: StockRules
    contracts: dict[str, FuturesRules]  # By symbol. Each starts from its exchange's rules.
