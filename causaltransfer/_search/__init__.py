"""Exact search for the decision tree with the largest total reward, on arrays alone.

`driver.search` is the way in, for any number of arms:

    features --ranks, encoding--+
                                +--> instance --exact--+--> depth_one   prefix sums
    rewards  --integers---------+        ^             +--> depth_two   bounds and sweeps
                                         |             +--> deeper      branch and bound
                                      budget
                        (the same search, with a price on treating)

Rewards become whole numbers, so sums are exact. The answer then depends neither on the order of
the rows nor on the order in which threads do the work.
"""
