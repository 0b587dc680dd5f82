# People adopt a product by themselves, or by imitating those who have it.

given <- as.numeric(commandArgs(trailingOnly = TRUE))
imitation <- given[1]
people <- given[2]
periods <- given[3]
set.seed(given[4])

adopters <- 0
adopted <- numeric(periods)
for (period in seq_len(periods)) {
  chance <- min(0.02 + imitation * adopters / people, 1)
  adopters <- adopters + rbinom(1, people - adopters, chance)
  adopted[period] <- adopters / people
}
write.csv(data.frame(adopted), row.names = FALSE)
