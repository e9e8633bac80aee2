# Times an R selector on the data from standard input: Rscript peers.R dpik|Hlscv
data <- as.matrix(read.table(file("stdin")))
work <- commandArgs(TRUE)[1]
select <- if (work == "dpik") KernSmooth::dpik else ks::Hlscv
repeats <- if (work == "dpik") 200 else 1
cat(system.time(for (i in seq_len(repeats)) select(data))[["elapsed"]] / repeats, "\n")
