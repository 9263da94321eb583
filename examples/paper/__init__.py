"""The experiments of the paper's section 4. From the top of the source tree: python -m examples.paper --help"""
