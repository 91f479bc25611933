# Simulate a small survey, and record what R's survey package (Lumley) estimates from it.
# Run `Rscript make.R` in this folder; it needs survey and jsonlite.
library(survey)
set.seed(1)

# Six strata of 2 to 5 PSUs. `pair` puts the 20 PSUs into strata of two, for half-samples.
sizes <- c(2, 3, 4, 5, 2, 4)
unit <- rep(1:20, sample(4:8, 20, replace = TRUE))
n <- length(unit)
people <- data.frame(unit, stratum = rep(1:6, sizes)[unit], psu = sequence(sizes)[unit])
people <- within(people, {
  pair <- (unit + 1) %/% 2
  lone <- ifelse(unit == 20, 7, stratum)  # the last PSU is alone in a seventh stratum
  psus <- c(10, 4, 30, 12, 50, 9)[stratum]  # in the population
  share <- sizes[stratum] / psus
  all_psus <- 60
  rows <- 40 * stratum
  w <- round(runif(n, 5, 20) * sqrt(stratum), 1)
  x <- round(rnorm(n) + stratum / 3, 2)
  d <- round(0.5 * x + rnorm(20)[unit] + rnorm(n), 2)
  y <- round(exp(2 + 0.1 * d + 0.2 * x + rnorm(20, sd = 0.2)[unit] + rnorm(n, sd = 0.4)), 2)
})
write.csv(people, "people.csv", row.names = FALSE)

# Each index is a function of weighted means, so that survey can linearise or replicate it.
terms <- ~ y + I(log(y)) + I(y * log(y)) + I(y^2) + I(sqrt(y)) + I(1 / y)
indices <- expression(
  ge_0 = log(y) - `I(log(y))`,
  ge_1 = `I(y * log(y))` / y - log(y),
  ge_2 = (`I(y^2)` / y^2 - 1) / 2,
  atkinson_0.5 = 1 - `I(sqrt(y))`^2 / y,
  atkinson_1 = 1 - exp(`I(log(y))`) / y,
  atkinson_2 = 1 - 1 / `I(1/y)` / y
)
pair_of <- function(estimate, se) list(estimate = unname(estimate[1]), se = unname(se[1]))

# The Gini as a U-statistic: over the pairs of distinct rows, or of rows in distinct PSUs.
gini <- function(w, data, unit) {
  pairs <- outer(w, w) * outer(unit, unit, "!=")
  sum(pairs * abs(outer(data$y, data$y, "-"))) / sum(pairs * outer(data$y, data$y, "+"))
}

estimates <- function(design, cluster, strata) {
  found <- list()
  if (inherits(design, "svyrep.design")) {
    for (name in names(indices)) {
      index <- withReplicates(design, function(w, data) {
        eval(indices[[name]], lapply(model.frame(terms, data), weighted.mean, w))
      })
      found[[name]] <- pair_of(coef(index), SE(index))
    }
  } else {
    for (name in names(indices)) {
      index <- svycontrast(svymean(terms, design), indices[[name]])
      found[[name]] <- pair_of(coef(index), SE(index))
    }
    fit <- svyglm(y ~ d + x, design)
    found$slope <- pair_of(coef(fit)["d"], SE(fit)["d"])
  }
  if (is.null(strata)) {  # with strata, other pairs stand in for those inside a PSU
    data <- design$variables
    units <- if (is.null(cluster)) seq_len(nrow(data)) else data[[cluster]]
    if (inherits(design, "svyrep.design")) {
      index <- withReplicates(design, function(w, data) gini(w, data, units))
      found$gini <- pair_of(coef(index), SE(index))
    } else {  # the total of its numerical derivatives in each weight has its linearised variance
      w <- weights(design)
      slopes <- sapply(seq_along(w), function(i) {
        step <- 1e-3 * (seq_along(w) == i)
        (gini(w + step, data, units) - gini(w - step, data, units)) / 2e-3
      })
      found$gini <- pair_of(gini(w, data, units), SE(svytotal(slopes, design)))
    }
  }
  found
}

as_formula <- function(name) if (!is.null(name)) reformulate(name)

case <- function(id, cluster = NULL, strata = NULL, fpc = NULL, nest = FALSE, domain = NULL,
                 lonely = NULL, type = NULL, mse = FALSE, rho = 0) {
  options(survey.lonely.psu = if (is.null(lonely)) "fail" else lonely)
  design <- svydesign(
    if (is.null(cluster)) ~1 else as_formula(cluster), strata = as_formula(strata),
    fpc = as_formula(fpc), weights = ~w, nest = nest, data = people
  )
  replicates <- NULL
  if (!is.null(type)) {
    if (type == "SDR") {  # Fay and Train's factors, from neighbouring rows of a Hadamard matrix
      signs <- 2 * hadamard(23)[2:22, ] - 1
      factors <- 1 + (signs[people$unit, ] - signs[people$unit + 1, ]) / 2^1.5
      design <- svrepdesign(
        data = people, weights = ~w, repweights = factors * people$w, mse = TRUE,
        type = "successive-difference"
      )
    } else if (grepl("bootstrap", type)) {
      design <- as.svrepdesign(design, type, replicates = 30, mse = mse)
    } else {
      design <- as.svrepdesign(design, type, fay.rho = rho, mse = mse)
    }
    by_unit <- (weights(design, "analysis") / people$w)[!duplicated(people$unit), ]
    replicates <- list(
      type = type, scale = design$scale, rscales = design$rscales, mse = design$mse, rho = rho,
      factors = unname(by_unit)
    )
    strata <- NULL  # the replicates carry the strata and the fpc
    fpc <- NULL
  }
  if (!is.null(domain)) design <- design[eval(str2lang(domain), people), ]
  list(
    id = id, file = "people.csv", rows = NULL, weights = "w", cluster = cluster, strata = strata,
    fpc = fpc, nest = nest, domain = domain, lonely_psu = lonely, outcome = "y", treatment = "d",
    controls = list("x"), n = nrow(design), degf = degf(design),
    results = estimates(design, cluster, strata), replicates = replicates
  )
}

cases <- list(
  case("weights"),
  case("strata", strata = "stratum"),
  case("strata_fpc", strata = "stratum", fpc = "rows"),
  case("clusters", "unit"),
  case("clusters_fpc", "unit", fpc = "all_psus"),
  case("nested", "psu", "stratum", nest = TRUE),
  case("nested_fpc", "psu", "stratum", "psus", nest = TRUE),
  case("nested_fraction", "psu", "stratum", "share", nest = TRUE),
  case("strata_domain", strata = "stratum", domain = "d > 0"),
  case("clusters_domain", "unit", domain = "d > 0.8"),
  case("nested_domain", "psu", "stratum", "psus", nest = TRUE, domain = "d > 0.8"),
  case("lonely_remove", "unit", "lone", lonely = "remove"),
  case("lonely_certainty", "unit", "lone", lonely = "certainty"),
  case("lonely_adjust", "unit", "lone", lonely = "adjust"),
  case("lonely_average", "unit", "lone", lonely = "average"),
  case("jk1", "unit", type = "JK1"),
  case("jk1_mse", "unit", type = "JK1", mse = TRUE),
  case("jkn", "unit", "stratum", type = "JKn"),
  case("jkn_fpc", "unit", "stratum", "psus", type = "JKn"),
  case("brr", "unit", "pair", type = "BRR"),
  case("fay", "unit", "pair", type = "Fay", rho = 0.3),
  case("bootstrap", "unit", "stratum", type = "bootstrap"),
  case("subbootstrap", "unit", "stratum", type = "subbootstrap"),
  case("sdr", "unit", type = "SDR")
)
lines <- sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, digits = I(12), null = "null")
software <- paste0("R ", getRversion(), ", survey ", packageVersion("survey"))
cat(
  '{"software": "', software, '", "cases": [\n', paste(lines, collapse = ",\n"), "\n]}\n",
  sep = "", file = "reference.json"
)
