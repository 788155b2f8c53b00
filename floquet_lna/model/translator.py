"""A script that turns Antimony, Level 1 or comp SBML on standard input into flat SBML on standard output.

It runs in a process of its own. antimony and libsbml can crash or hang on bad input, keep global state that is the
user's, and hand back objects of the wrong type once tellurium is imported. A refusal is exit status 3.
"""

import sys


class Refusal(Exception):
    pass


def from_antimony(text: str) -> str:
    import antimony

    if antimony.loadAntimonyString(text) < 0:
        raise Refusal(antimony.getLastError())
    if not (sbml := antimony.getSBMLString(antimony.getMainModuleName())):
        raise Refusal(antimony.getLastError())
    return sbml


def from_sbml(text: str) -> str:
    import libsbml

    document = libsbml.readSBMLFromString(text)
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "requiredOnly")
    unread = (
        document.getModel() is None or document.getLevel() == 1 and document.getNumErrors(libsbml.LIBSBML_SEV_FATAL)
    )
    if unread or not (
        document.setLevelAndVersion(2, 4, False)
        if document.getLevel() == 1
        else document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS
    ):
        errors = (document.getError(i) for i in range(document.getNumErrors()))
        raise Refusal(" ".join(f"Line {e.getLine()}: {e.getMessage()}" for e in errors if e.isError() or e.isFatal()))
    return libsbml.writeSBMLToString(document)


if __name__ == "__main__":
    translate = from_antimony if sys.argv[1] == "Antimony" else from_sbml
    sys.path[:] = sys.argv[2:]
    try:
        sys.stdout.buffer.write(translate(sys.stdin.buffer.read().decode()).encode(errors="replace"))
    except Refusal as refusal:
        sys.stdout.buffer.write(str(refusal).encode(errors="replace"))
        sys.exit(3)
