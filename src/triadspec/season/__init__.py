"""From a season of raw nights to upper limits. docs/season.md describes it for users.

The estimator's stages do the analysis. What a season adds is here:

1. `files` and `stock` find the visibility files, and what the store lacks of them.
2. `extract` copies their band into the store, which `field` opens as the estimator's source.
3. `jobs` and `project` run the stages under Snakemake.
4. `report` shows the result, and `simulation` makes a season to try it all on.
"""
