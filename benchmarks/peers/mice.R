# Times mice on a CSV file whose last column is the outcome. Prints each run's seconds, then the gaps that it left.
suppressMessages(library(mice))
given <- commandArgs(trailingOnly = TRUE)
data <- read.csv(given[1])
counts <- setNames(as.integer(given[-1]), c("copies", "iterations", "predictors", "runs"))

# As many predictors per column as Pathwise uses, and the outcome. With all of them, mice is far slower on wide data.
outcome <- ncol(data)
strength <- abs(cor(data[-outcome], use = "pairwise.complete.obs"))
diag(strength) <- -1
most <- min(counts[["predictors"]], outcome - 2)
predictors <- rbind(cbind(t(apply(-strength, 1, rank, ties.method = "first")) <= most, 1), 0)
dimnames(predictors) <- list(names(data), names(data))

impute <- function(copies, iterations) {
  mice(data, m = copies, maxit = iterations, method = "pmm", predictorMatrix = predictors, printFlag = FALSE)
}
set.seed(0)
invisible(impute(1, 1))
for (run in seq_len(counts[["runs"]])) {
  start <- Sys.time()
  imputed <- impute(counts[["copies"]], counts[["iterations"]])
  cat(as.numeric(Sys.time() - start, units = "secs"), "")
}
cat(sum(is.na(complete(imputed))), "\n")
