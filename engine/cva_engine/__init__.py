"""The mathematics of CVA and its Greeks. Internal: the supported entry points are in `cva_service`."""
