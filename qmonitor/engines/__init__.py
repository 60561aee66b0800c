"""A `Job` goes in, numbers come out. The engines share the builder, and none of their numerics.

Each engine is a module with `ensemble(job, progress)`, `plan(job, ntraj, clicks)` and
`sampler(job)`.
"""
