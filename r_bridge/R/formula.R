# One-sided formulas. Each is evaluated once for each observation, after missing codes and value
# labels have been applied, so that it means the same for an array, a table and a file.

formula_terms <- function(formula, option) {
  if (length(formula) != 2) abort("value", "A formula must be one-sided, such as ~ age + site.")
  if ("." %in% all.vars(formula)) abort("value", "In ", option, ", name each variable, not a dot.")
  terms <- stats::terms(formula)
  for (term in as.list(attr(terms, "variables"))[-1]) {
    head <- if (is.call(term)) deparse(term[[1]]) else ""
    if (head %in% c("|", "||")) {
      unit <- deparse(term[[3]])
      abort("value", option, " cannot have a random effect such as (", deparse(term), "). For a ",
            "mean of each ", unit, ", write factor(", unit, ") in exog. If observations of one ",
            unit, " depend on each other, pass groups = ~ ", unit, ".")
    }
    if (head == "offset") abort("value", option, " cannot have an offset. Subtract it from x.")
  }
  terms
}

# As all.vars(), but in sheet$age only sheet is a variable.
variables_in <- function(code) {
  if (!is.call(code)) return(if (is.name(code)) setdiff(as.character(code), ""))
  parts <- as.list(code)[-1]
  unique(unlist(lapply(if (identical(code[[1]], quote(`$`))) parts[1] else parts, variables_in)))
}

# A column as Python has read it. R's own `column` keeps its class, unless it had value labels.
read_variable <- function(read, column = NULL) {
  values <- read$values[[1]]
  is_plain <- !is.null(column) && is.null(attr(column, "labels"))
  if (is_plain) return(replace(column, is.na(values), NA))
  if (!is.null(read$levels)) return(factor(values, read$levels))
  if (!read$timed) return(values)
  times <- .POSIXct(values, "UTC")
  if (all(values %% 86400 == 0, na.rm = TRUE)) as.Date(times) else times
}

# Functions such as poly() stop at missing values, and are then given the rest.
evaluated_terms <- function(terms, variables) {
  evaluate <- function(data) {
    frame <- stats::model.frame(terms, data, na.action = stats::na.pass)
    plain <- all(attr(terms, "order") == 1) && !any(vapply(frame, is.matrix, logical(1)))
    if (plain) return(list2DF(as.list(frame)[rowSums(as.matrix(attr(terms, "factors"))) > 0]))
    columns <- stats::model.matrix(terms, frame)
    as.data.frame(`rownames<-`(columns[, attr(columns, "assign") > 0, drop = FALSE], NULL))
  }
  tryCatch(evaluate(variables), error = function(e) {
    vectors <- Filter(is.atomic, variables)
    complete <- if (length(vectors)) stats::complete.cases(vectors) else TRUE
    if (all(complete)) abort("value", "The formula cannot be evaluated: ", conditionMessage(e))
    found <- evaluated_terms(terms, lapply(vectors, `[`, complete))
    `rownames<-`(found[match(seq_along(complete), which(complete)), , drop = FALSE], NULL)
  })
}

# A formula whose variables are R's own objects, with a value for each observation.
own_formula_values <- function(terms, objects, option, x, na_values) {
  count <- max(0, vapply(objects, NROW, 1))
  objects <- Filter(function(each) NROW(each) == count && !is.matrix(each), objects)
  labels <- unique(Filter(length, lapply(objects, function(each) {
    if (is.data.frame(each)) own_row_names(each) else names(each)
  })))
  if (length(labels) > 1) {
    abort("value", "The variables of ", option, " have different names, or the same in different ",
          "orders. Put them in one data frame.")
  }
  masked <- function(columns) {
    sent <- list(table = as_table(list2DF(lapply(columns, unname)), names(columns)))
    read <- call_python("plain_variables", c(sent, list(na_values = na_values)))
    Map(read_variable, read, columns)
  }
  for (name in names(objects)) {
    each <- objects[[name]]
    if (is.atomic(each)) objects[name] <- masked(objects[name])
    if (is.data.frame(each)) {
      used <- intersect(names(each), all.vars(terms))
      if (length(used)) objects[[name]][used] <- masked(as.list(each)[used])
    }
  }
  values <- evaluated_terms(terms, objects)
  if (length(labels) && !anyDuplicated(labels[[1]])) rownames(values) <- labels[[1]]
  as_per_observation(values, option, x, evaluated = TRUE)
}

data_objects <- function(names, environment) {
  objects <- mget(names, environment, inherits = TRUE, ifnotfound = list(NULL))
  Filter(function(each) is.list(each) || is.atomic(each) && length(each), objects)
}

is_bare_vector <- function(x, size) {
  is.atomic(x) && is.null(names(x)) && is.null(dim(x)) && length(x) == size
}

# What Python takes for the option; NULL for ~ 1. `reading` holds the options that read x.
formula_values <- function(formula, option, x, reading) {
  terms <- formula_terms(formula, option)
  labels <- gsub("`", "", attr(terms, "term.labels"))
  if (!length(labels)) return(NULL)
  variables <- variables_in(formula)
  inside <- if (is_path(x)) variables else if (is.data.frame(x)) intersect(variables, names(x))
  if (all(bare_names(labels) %in% inside)) return(list(names = labels))

  objects <- data_objects(variables, environment(formula))
  by_line <- Filter(function(each) is.data.frame(x) && is_bare_vector(each, nrow(x)),
                    objects[setdiff(names(objects), inside)])
  if (length(by_line)) x[names(by_line)] <- by_line
  inside <- c(inside, names(by_line))
  found <- if (length(inside)) {
    call_python("formula_variables", c(data_request(x, reading, inside), list(names = inside)))
  }
  if (is.null(found$columns)) {
    return(own_formula_values(terms, objects, option, x, reading[["na_values"]]))
  }
  outside <- objects[setdiff(names(objects), names(found$columns))]
  if (any(mixed <- vapply(outside, NROW, 1) %in% c(found$count, NROW(x)[!is_path(x)]))) {
    abort("value", option, " mixes columns of x with '", names(outside)[mixed][[1]], "', which ",
          "may be in another order. Add it to x as a column.")
  }
  values <- Map(function(read, name) read_variable(read, if (!is_path(x)) x[[name]][found$lines]),
                found$columns, names(found$columns))
  sent <- as_per_observation(evaluated_terms(terms, values), option, x, TRUE, TRUE)
  c(sent, list(columns = setdiff(names(values), names(by_line))))
}
