"""The optimal dynamic policy."""
