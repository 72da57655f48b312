"""How reading a model file scales, and how it ends on files beyond the limits.

python benchmarks/reading.py [scale | limits] [CASE...]

Each oversized file is read in a process of its own, under a cap on memory and on CPU time.
"""

import multiprocessing
import re
import resource
import sys
import time

from saddlepath_models import ModelError, library, read_model
from saddlepath_models.language.macros import expand

MEMORY_CAP, SECONDS_CAP = 1 << 30, 20
SMALL = "var y; varexo e; parameters a; a = 0.5;\n{}\nmodel;\n{}\nend;\n{}"


def small(before="", equation="y = a*y(-1) + e;", after=""):
    return SMALL.format(before, equation, after)


def numbered(pattern, count):
    return "".join(pattern.format(i=i, j=i + 1) for i in range(count))


def doubled_local(start):
    return f"#x0 = {start};" + numbered("#x{j} = x{i} + x{i};", 100) + "y = x100;"


CASES = {
    "empty lines": lambda: "\n" * 7_900_000,
    "one long line": lambda: small("x" * 7_000_000),
    "short statements": lambda: small("x=1;" * 1_900_000),
    "unknown MATLAB names": lambda: small(numbered("x{i} = z{i};\n", 40_000)),
    "commas in MATLAB": lambda: small("f" + ",[x" * 1_000_000),
    "open substitutions": lambda: small("@{" * 2_000_000),
    "continued directive": lambda: small("@#define x = 1 \\\\\n" + "+ 1 \\\\\n" * 400_000),
    "nested loops": lambda: small("@#for i in 1:1000\n" * 4 + "@#endfor\n" * 4),
    "loop that writes": lambda: small("@#for i in 1:1000\n" * 3 + "% x\n" + "@#endfor\n" * 3),
    "loop of directives": lambda: small("@#for i in 1:9e5\n" + "@#echo 1\n" * 9999 + "@#endfor"),
    "doubled string": lambda: small('@#define s = "x"\n' + "@#define s = s + s\n" * 60),
    "doubled array": lambda: small("@#define s = [1]\n" + "@#define s = [s, s]\n" * 60),
    "repeated search": lambda: small(
        "@#define s = 1:9e5\n@#for i in s\n@#define b = 0 in s\n@#endfor"
    ),
    "repeated substitution": lambda: small("@#define s = (string) (1:1e5)\n" + "@{s}" * 100_000),
    "recursive function": lambda: small("@#define f(n) = n < 1 || f(n-1) && f(n-1)\n@{f(40)}"),
    "nested directives": lambda: small("@#if 1\n" * 100_000 + "@#endif\n" * 100_000),
    "nested brackets": lambda: small(
        equation="y = " + "exp(" * 200_000 + "e" + ")" * 200_000 + ";"
    ),
    "long sum": lambda: small(equation="y = " + "e+" * 3_000_000 + "e;"),
    "long product": lambda: small(
        numbered("varexo e{i};", 19_000), "y = " + numbered("e{i}*", 19_000) + "e;"
    ),
    "chain of parameters": lambda: small(
        numbered("parameters p{i};", 19_001) + "p0 = 1;" + numbered("p{j} = p{i} + 1;", 19_000)
    ),
    "doubled local": lambda: small(equation=doubled_local("e")),
    "doubled local with leads": lambda: small(equation=doubled_local("y(+2)")),
    "many names": lambda: small(numbered("var v{i};", 500_000)),
    "many correlations": lambda: small(
        numbered("varexo e{i};", 10_001),
        after=f"shocks;{numbered('corr e{i},e{j}=0;', 10_000)}end;",
    ),
    "long lag": lambda: small(equation="y = y(-4000) + e;"),
    "longer lag": lambda: small(equation="y = y(-1000000000) + e;"),
    "many long lags": lambda: small(
        numbered("var v{i};", 3000), "y = e;" + numbered("v{i} = v{i}(-200);", 3000)
    ),
    "repeated steady": lambda: small(
        after="steady_state_model;" + "y = a;" * 5000 + "end;" + "steady;" * 5000
    ),
}


def read_capped(name):
    text = CASES[name]()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS_CAP, SECONDS_CAP))
    try:
        read_model("m", {"m": text})
        outcome = "read"
    except ModelError as error:
        outcome = error.cause[:80]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"{name:26}{time.process_time():5.1f} s{megabytes:5} MB  {outcome}", flush=True)


def limits(names):
    failures = 0
    for name in names or CASES:
        child = multiprocessing.get_context("fork").Process(target=read_capped, args=[name])
        child.start()
        child.join()
        if child.exitcode:
            failures += 1
            print(f"{name:26}CRASHED OR HIT A CAP", flush=True)
    return failures


def copies(count):
    """The flagship, `count` times over under different names."""
    text = library.text("interbank_default")
    model = read_model("m", {"m": text})
    text = re.sub(r"stoch_simul[^;]*;", "", expand("m", {"m": text}, {}).text)
    names = {*model.variables, *model.shocks, *model.parameters, *re.findall(r"#\s*(\w+)", text)}

    def renamed(i):
        return re.sub(r"\w+", lambda word: f"{word[0]}_{i}" if word[0] in names else word[0], text)

    return "".join(map(renamed, range(count)))


def scale():
    for count in (1, 3, 10, 30):
        text, times = copies(count), []
        for _ in range(3):
            started = time.process_time()
            size = len(read_model("m", {"m": text}).variables)
            times.append(time.process_time() - started)
        print(f"{count:3} copies{size:6} variables{min(times):7.2f} s", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] != ["limits"]:
        scale()
    if sys.argv[1:2] != ["scale"]:
        sys.exit(limits(sys.argv[2:]) > 0)
