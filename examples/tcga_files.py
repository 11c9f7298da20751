"""Write a SIMULATED study in the shapes that TCGA publishes: clinical.txt, and copy_number.txt with a row per probe."""

from pathlib import Path

from examples.simulated import survival_profiles

HEADERS = [
    ["bcr_patient_barcode", "gender", "prior_treatment", "vital_status", "last_contact_days_to", "death_days_to"],
    ["bcr_patient_barcode", "gender", "history_of_treatment", "vital_status", "days_to_last_followup", "days_to_death"],
    [f"CDE_ID:{number}" for number in range(1, 7)],
]


def write(name: str, rows: list[list]) -> None:
    Path(name).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def main() -> None:
    profiles, features, follow_up = survival_profiles()
    barcodes = [f"TCGA-ZZ-{number:04}" for number in range(1, len(profiles) + 1)]
    clinical = []
    for number, (barcode, (days, died)) in enumerate(zip(barcodes, follow_up.rows(), strict=True), 1):
        days = "[Not Available]" if number % 50 == 0 else days
        ending = ["Dead", "[Not Available]", days] if died else ["Alive", days, "[Not Applicable]"]
        clinical.append([barcode, "MALE" if number % 2 else "FEMALE", "No" if number % 17 else "Yes", *ending])
    write("clinical.txt", HEADERS + clinical)

    # The array's columns are samples, whose barcodes go on past the patient's. The last five patients have none.
    samples = [f"{barcode}-01A-11D" for barcode in barcodes[:-5]]
    probes = [[name, chromosome, 250_000 * place, *profiles[name][:-5]] for name, chromosome, place in features.rows()]
    write("copy_number.txt", [["Probe", "Chromosome", "Position", *samples], *probes])
    print("Wrote clinical.txt and copy_number.txt. They are SIMULATED.")


if __name__ == "__main__":
    main()
