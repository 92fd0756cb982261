"""The asyncio shell around the period's decision."""
