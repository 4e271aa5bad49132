"""One table of counts, as the programs of each field write it. Each writer gives a file's rows."""

import csv
import io

import numpy as np
import pandas as pd


def count_table(n=30, p=5, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.exp(rng.normal(3, 1, (n, p))))
    return pd.DataFrame(counts, [f"10317.{row:03}0" for row in range(n)], [f"taxon{j}" for j in range(p)])


def lineage(j):
    return f"k__Bacteria; p__P{j % 2}; c__; o__; f__F{j % 2}; g__G{j % 3}"


def _by_variable(table, corner, before=lambda j: [], after=lambda j: [], headings=([], [])):
    rows = [[name, *before(j), *table[name], *after(j)] for j, name in enumerate(table)]
    return [[corner, *headings[0], *table.index, *headings[1]], *rows]


def biom(table):
    rows = _by_variable(table.astype(float), "#OTU ID", after=lambda j: [lineage(j)], headings=([], ["taxonomy"]))
    return [["# Constructed from biom file"], *rows]


def feature_counts(table):
    def locus(j):
        return [*(["chr1;chr1", "11;30", "20;41", "+;+"] if j == 2 else [7, 100 * j, 100 * j + 50, "-"]), 1000 + j]

    rows = _by_variable(table, "Geneid", locus, headings=(["Chr", "Start", "End", "Strand", "Length"], []))
    return [['# Program:featureCounts v2.0.6; Command:"featureCounts" "-a" "genes.gtf"'], *rows]


def geo(table):
    states = [f"state: {'ill' if row % 2 else 'well'}" for row in range(len(table))]
    return [
        ["!Series_title", "Blood, before and after"],
        *(["!Series_contributor", f"Group {number}"] for number in range(220)),
        [],
        ["!Sample_geo_accession", *table.index],
        ["!Sample_characteristics_ch1", *states],
        ["!series_matrix_table_begin"],
        *_by_variable(table, "ID_REF"),
        ["!series_matrix_table_end"],
    ]


def metaphlan(table):
    """The table's columns are species of one genus."""
    genus = "k__Bacteria|p__Firmicutes|g__Blautia"
    nested = table.add_prefix(f"{genus}|s__")
    for name in (genus, "k__Bacteria|p__Firmicutes", "k__Bacteria"):
        nested.insert(0, name, table.sum(axis=1))
    nested[f"{nested.columns[-1]}|t__SGB1"] = table.iloc[:, -1]
    return [["#mpa_v30_CHOCOPhlAn"], *_by_variable(nested, "clade_name", lambda j: [2], headings=(["NCBI_tax_id"], []))]


def metaphlan_2(table):
    header, *rows = ([row[0], *row[2:]] for row in metaphlan(table)[1:])
    return [["ID", *header[1:]], ["#SampleID", *["Metaphlan2_Analysis"] * len(table)], *rows]


def kraken(table):
    def row(counts, code, name):
        both = [cell for count in counts for cell in (count, 0)]
        return [1.5, sum(counts), 0, *both, code, 100 + len(name), name]

    header = ["#perc", "tot_all", "tot_lvl", *(f"{name}_{end}" for name in table.index for end in ("all", "lvl"))]
    total = table.sum(axis=1)
    higher = [row(total, "R", "root"), row(total, "D", "  Bacteria"), row(total, "G", "    Bacteria")]
    species = [row(table[name], "S", f"      {name}") for name in table]
    strain = row(table.iloc[:, 0], "S1", "        a strain")
    return [[f"#Number of Samples: {len(table)}"], [*header, "lvl_type", "taxid", "name"], *higher, *species, strain]


def bracken(table):
    header = [
        "name",
        "taxonomy_id",
        "taxonomy_lvl",
        *(f"{name}_{end}" for name in table.index for end in ("num", "frac")),
    ]
    return [header, *([name, 9, "S", *(cell for count in table[name] for cell in (count, 0.5))] for name in table)]


def mothur(table, cutoff=0.03):
    width = table.shape[1]
    return [["label", "Group", "numOtus", *table], *([cutoff, name, width, *row] for name, row in table.iterrows())]


def qiime_metadata(table):
    rows = [[name, *row] for name, row in table.iterrows()]
    types = ["#q2:types", *["numeric"] * table.shape[1]]
    return [["#SampleID", *table], types, ["# Collected in spring"], *rows, ["#spoilt", *rows[0][1:]]]


def qualtrics(table):
    names = ["StartDate", "Status", "Progress", "Duration (in seconds)", "ResponseId", *table, "Q9_TEXT"]
    questions = ["Start Date", "Response Type", "Progress", "Duration", "Response ID"]
    questions += [f"How often,\nif ever: {name}?" for name in table] + ["Other"]
    rows = [["2025-03-01 10:00:00", 0, 100, 60 + sum(row), name, *row, ""] for name, row in table.iterrows()]
    preview = ["2025-02-01 09:00:00", 1, 100, 5, "R_preview", *rows[0][5:]]
    return [names, questions, [f'{{"ImportId":"{name}"}}' for name in names], preview, *rows]


def redcap(table):
    names = ["study_no", "redcap_event_name", "intake_timestamp", *table, "intake_complete"]
    return [names, *([name, "baseline_arm_1", "", *row, 2] for name, row in table.iterrows())]


def redcap_labels(table):
    names = ["Record ID", "Complete?", *table, "Complete?"]
    return [names, *([name, "Complete", *row, "Incomplete"] for name, row in table.iterrows())]


BY_VARIABLE = [biom, feature_counts, geo, metaphlan, metaphlan_2, kraken, bracken]
BY_SAMPLE = [mothur, qiime_metadata, qualtrics, redcap, redcap_labels]


def save_rows(path, rows, delimiter="\t", encoding="utf-8", ending="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path
