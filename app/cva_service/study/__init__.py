"""The paper's numerical experiment, behind `cva study`."""
