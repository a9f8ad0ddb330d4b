"""Running: one solve with its checks and metrics, and experiments of many on local or remote workers."""
