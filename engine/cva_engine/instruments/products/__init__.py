"""One module per product, named as its `type`. Each has `Terms` and `add(ledger, trade, terms)`.

`trade` is the position in the request. The terms are valid one by one: the service's schemas see to that.
"""
