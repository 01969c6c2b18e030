"""From the trades of a request to the engine's products."""

from cva_engine.instruments.products import Product
from cva_service.schemas.trades import Trade


def product(trade: Trade) -> Product:
    return trade.in_engine()
