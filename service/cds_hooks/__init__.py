"""CDS Hooks 2.0: an EHR's prefetched resources in, a card out. Nothing here fetches from the EHR."""
