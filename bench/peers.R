# Times an R selector on the data from standard input: Rscript peers.R dpik|Hlscv
data <- as.matrix(read.table(file("stdin")))
work <- commandArgs(TRUE)[1]
# Past two columns, binning makes Hlscv many times slower.
select <- if (work == "dpik") KernSmooth::dpik else function(x) ks::Hlscv(x, binned = ncol(x) <= 2)
repeats <- if (work == "dpik") 200 else 1
cat(system.time(for (i in seq_len(repeats)) select(data))[["elapsed"]] / repeats, "\n")
