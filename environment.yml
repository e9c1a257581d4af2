# conda env create -f environment.yml, in the checkout
name: pcmodels
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
