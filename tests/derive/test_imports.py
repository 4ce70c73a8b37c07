import subprocess
import sys


def test_a_build_does_not_load_the_verifier():
    program = """
import sys
import affinery.cli.commands.build, affinery.codegen.driver, affinery.derive
assert not [name for name in sys.modules if name.startswith("affinery.derive.claims")]
assert affinery.derive.verify_formula.__name__ == "verify_formula"
"""
    subprocess.run([sys.executable, "-c", program], check=True)
