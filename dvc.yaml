# The quick run, and the chapters. The published run is data/results/dvc.yaml, with a record of
# its own. No output goes to DVC's cache. Trials persist, so a stage computes only what it lacks.
stages:
  trials:
    cmd: python notebooks/run.py stage trials profile=quick
    deps: [notebooks/pipeline/trials.ipynb, notebooks/run.py, lib/smcmc, requirements.lock, data/published]
    params: [common, profiles.quick, departures, experiments, fields, kernels]
    outs:
      - data/results/quick: {cache: false, persist: true}

  report:
    cmd: python notebooks/run.py stage report profile=quick
    deps: [notebooks/pipeline/report.ipynb, notebooks/run.py, lib/smcmc, requirements.lock, data/published, data/results/quick]
    params: [profiles.quick]
    outs:
      - figures/quick: {cache: false}

  chapters:
    cmd: python notebooks/run.py chapter
    deps: [notebooks, lib/smcmc, requirements.lock, data/published, data/influenza, data/results/paper]
    params: [chapters]
    outs:
      - build/chapters: {cache: false}
