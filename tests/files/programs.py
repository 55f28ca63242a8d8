"""Tiny models for the real programs. Most sample a prior, so that the means are exact.

Each function writes its input in a folder, and returns the command to run there.
"""

import sys

NORMAL = {"mean": 3, "sd": 2}
"""Of the parameter x, which starts 500 sds away."""


def mrbayes(folder, steps):
    """Five branches of mean length 0.1, and four frequencies."""
    (folder / "tiny.nex").write_text(f"""#NEXUS
begin data; dimensions ntax=4 nchar=4; format datatype=dna;
matrix
a ACGT
b ACGA
c ACTT
d CCGT
; end;
begin mrbayes; set autoclose=yes nowarn=yes seed=1 swapseed=1;
prset brlenspr=unconstrained:exponential(10);
mcmc ngen={steps} samplefreq=200 printfreq={steps} nruns=2 nchains=1 data=no; end;
""")
    return ["mb", "tiny.nex"]


def beast1(folder, steps):
    (folder / "tiny.xml").write_text(f"""<beast>
<parameter id="x" value="1003"/>
<operators id="moves">
  <randomWalkOperator windowSize="3" weight="1" autoOptimize="false"><parameter idref="x"/>
  </randomWalkOperator>
</operators>
<mcmc chainLength="{steps}">
  <joint id="joint"><likelihood><distributionLikelihood>
    <distribution><normalDistributionModel>
      <mean><parameter idref="x"/></mean><stdev><parameter value="2"/></stdev>
    </normalDistributionModel></distribution>
    <data><parameter value="3"/></data>
  </distributionLikelihood></likelihood></joint>
  <operators idref="moves"/>
  <log logEvery="5" fileName="tiny.log"><joint idref="joint"/><parameter idref="x"/></log>
</mcmc>
</beast>""")
    return ["beast-mcmc", "-seed", "1", "-overwrite", "-java", "tiny.xml"]


def beast2(folder, steps):
    (folder / "tiny.xml").write_text(f"""<beast version="2.7"
namespace="beast.base.core:beast.base.inference:beast.base.inference.distribution:beast.base.inference.operator:beast.base.inference.parameter">
<run spec="MCMC" chainLength="{steps}">
  <state><stateNode id="x" spec="RealParameter" value="1003"/></state>
  <distribution id="posterior" spec="CompoundDistribution">
    <distribution spec="Prior" x="@x"><distr spec="Normal" mean="3" sigma="2"/></distribution>
  </distribution>
  <operator spec="RealRandomWalkOperator" parameter="@x" windowSize="3" weight="1"/>
  <logger logEvery="5" fileName="tiny.log" model="@posterior">
    <log idref="posterior"/><log idref="x"/>
  </logger>
</run>
</beast>""")
    return ["beast2-mcmc", "-seed", "1", "-java", "tiny.xml"]


def jags(folder, steps):
    """A rate with the posterior Gamma(9, 2), and two normals."""
    files = {
        "model": "model { rate ~ dgamma(2, 1)\n y ~ dpois(rate)\n"
        "for (i in 1:2) { b[i] ~ dnorm(i, 1) } }",
        "data": "y <- 7\n",
        **{
            f"seed{i}": f'.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {i}\n' for i in (1, 2)
        },
        "script": "model in model.txt\ndata in data.txt\ncompile, nchains(2)\n"
        "parameters in seed1.txt, chain(1)\nparameters in seed2.txt, chain(2)\ninitialize\n"
        f"update 100\nmonitor rate\nmonitor b\nupdate {steps}\ncoda *\nexit\n",
    }
    for name, text in files.items():
        (folder / f"{name}.txt").write_text(text)
    return ["jags", "script.txt"]


def cobaya(folder, steps, temperature=1):
    (folder / "tiny.yaml").write_text(f"""
likelihood: {{normal: "lambda x: -((x - 3) / 2) ** 2 / 2"}}
params: {{x: {{prior: {{min: -50, max: 50}}, ref: 3, proposal: 4}}}}
sampler:
  mcmc: {{max_samples: {steps}, Rminus1_stop: 0, seed: 1,
    output_every: 100, temperature: {temperature}}}
output: chains/tiny
""")
    return [sys.executable, "-m", "cobaya", "run", "tiny.yaml", "--no-mpi"]
