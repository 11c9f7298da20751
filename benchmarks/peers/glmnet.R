# glmnet on the problem in the working folder. ../rivals.py describes the exchange.
suppressMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1)  # never end the path early

doubles <- function(name) {
  path <- paste0(name, ".bin")
  if (file.exists(path)) readBin(path, "double", file.size(path) / 8)
}
y <- doubles("y")
X <- matrix(doubles("X"), nrow = length(y))
time <- doubles("time")
folds <- doubles("folds")
arguments <- list(
  x = quote(X), lambda = doubles("lambdas"), alpha = doubles("l1_share"), maxit = 1e8,
  y = if (is.null(time)) y else survival::Surv(time, y), family = if (is.null(time)) "binomial" else "cox"
)

solve <- function(arguments) {
  if (is.null(folds)) return(do.call("glmnet", arguments))
  do.call("cv.glmnet", c(arguments, list(foldid = folds + 1, grouped = max(folds) + 1 < length(y))))$glmnet.fit
}

invisible(solve(modifyList(arguments, list(lambda = arguments$lambda[1:2]))))
cat("ready\n")
requests <- file("stdin", "r")
while (length(tolerance <- readLines(requests, 1))) {
  given <- if (tolerance == "default") arguments else c(arguments, thresh = as.numeric(tolerance))
  start <- Sys.time()
  fit <- solve(given)
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  writeBin(as.vector(rbind(if (is.null(time)) fit$a0 else 0, as.matrix(fit$beta))), "answer.bin")
  cat(seconds, "\n")
}
