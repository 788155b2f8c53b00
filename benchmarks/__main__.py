"""Every figure of docs/performance.md: python -m benchmarks [SBML FILE ...]"""

from benchmarks import analysis, paper, simulation

if __name__ == "__main__":
    simulation.main()
    analysis.main()
    paper.main()
