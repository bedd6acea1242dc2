"""What is known of Stata's commands that are not followed. One that is on no list spoils everything after it."""

from enum import Enum, auto


class Kind(Enum):
    HARMLESS = auto()
    """It only prints, plots or saves, or fits a model without instruments."""
    SORTS = auto()
    MAKES_A_COLUMN = auto()
    """The first that it names."""
    CHANGES_COLUMNS = auto()
    """Those that it lists, or else those of its `generate()`."""
    CHANGES_THE_DATA = auto()
    """But no macro."""
    RUNS_CODE = auto()
    """So it may change macros too."""


# Capitals are the shortest abbreviation, as in Stata's manuals. `a_b` is the command `a` with the subcommand `b`.
_LISTS = {
    Kind.HARMLESS: """
    DIsplay List Describe SUmmarize TAbulate TAB1 TAB2 TABLE TABSTAT COUnt CODEBOOK INSpect CORrelate PWCORR CENTILE
    MEAN _PCTILE TTEST DS LOOKFOR DISTINCT UNIQUE ISID MISSTABLE MDESC XTDEScribe XTSUM XTTAB ASSERT CONFirm BRowse
    RANKSUM DUPLICATES_Report DUPLICATES_List DUPLICATES_Examples MACRO_List MACRO_DIr
    PROGram_DROP PROGram_DIR PROGram_LIST

    TWoway GRaph SCatter LINE HISTogram KDENSITY LOWESS LPOLY BINSCATTER BINSREG TSLINE XTLINE COEFPLOT MARGINSPLOT
    AVPLOT RVFPLOT RDPLOT SPMAP GRC1LEG

    ESTimates ESTSTO ESTADD ESTTAB ESTOUT ESTPOST OUTREG OUTREG2 ETABLE PUTEXCEL PUTDOCX TEXSAVE LISTTEX XML_TAB
    FRMTTABLE OUTTABLE SAVEOLD EXPORT OUTSHEET OUTFILE POSTFILE POST POSTCLOSE FILE_OPEN FILE_WRITE FILE_CLOSE

    ESTAT TEst TESTPARM TESTNL LINCOM NLCOM MARGINS MFX HAUSMAN SUEST OVERID IVENDOG IVHETTEST IVRESET IVACTEST RANKTEST
    WEAKIVTEST WEAKIV RIVTEST BOOTTEST ERETurn RETurn SCAlar MATrix MKMAT

    REGress AREG XTREG REGHDFE NEWEY PRAIS PROBit DPROBIT LOGIT LOGISTIC OLOGIT OPROBIT MLOGIT TOBIT POISSON NBREG GLM
    QREG RREG SUREG XTLOGIT XTPROBIT XTPOISSON XTSCC PPMLHDFE HECKMAN RDROBUST RDBWSELECT RDDENSITY

    SET VERSion LOG CMDLOG LAbel NOTEs FORMat COMPRESS CD PWD MKDIR ERASE RM SSC NET WHICH ADOPATH SYSDIR DISCARD TIMER
    PAUSE MORE CLS SVYSET
    """,
    Kind.SORTS: "SOrt GSORT",
    Kind.MAKES_A_COLUMN: "EGEN GEGEN PREDICT PREDICTNL XTILE PCTILE CLONEVAR MATrix_SCOre",
    Kind.CHANGES_COLUMNS: "RECODE REName ENcode DECode DESTRING TOSTRING WINSOR WINSOR2 MVENCODE MVDECODE RECAST",
    Kind.CHANGES_THE_DATA: """
    MERge APPend JOINBY CROSS COLLAPSE GCOLLAPSE CONTRACT RESHAPE EXPAND FILLIN TSFILL SAMPLE BSAMPLE DUPLICATES STACK
    XPOSE SVMAT STATSBY FVSET CHAR SET_OBS
    """,
    Kind.RUNS_CODE: "DO RUn INCLUDE MATA PYTHON ARGS SYNTAX TOKENIZE",
}


def spellings(command: str) -> list[str]:
    shortest = sum(not letter.islower() for letter in command)
    return [command[:length].lower() for length in range(shortest, len(command) + 1)]


def _keys(entry: str) -> list[tuple[str, ...]]:
    command, _, subcommand = (entry, "", "") if entry in ("XML_TAB", "_PCTILE") else entry.partition("_")
    return [(word, own) if own else (word,) for word in spellings(command) for own in spellings(subcommand)]


_KINDS = {key: kind for kind, entries in _LISTS.items() for entry in entries.split() for key in _keys(entry)}


def kind_of(word: str, next_word: str = "") -> Kind | None:
    return _KINDS.get((word, next_word)) or _KINDS.get((word,))
