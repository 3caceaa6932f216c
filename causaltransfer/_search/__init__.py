"""Exact search for the tree whose treated rows have the largest total gain, on arrays alone.

`driver.search` is the way in. It turns the problem into a `sample` of whole numbers (`integers`,
`ranks`), and `exact` picks the algorithm: `stump` and `subsets` for one split; `pairs`, which is
a `screen` on a `grid` and then a `sweep`, for two; `tables` or `bisection` for more. `budget`
repeats that search under a price, and finishes it with `menus`.
"""
