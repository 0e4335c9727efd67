"""The relaxations that version 1 manifests describe. Nothing here makes a new file, and none of it may change."""
