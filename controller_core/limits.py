"""Units, and the bounds of what is possible. Every way in refuses amounts outside them."""

MG_DL_PER_MMOL_L = 18.016

# Sensors send 12 or less as an error code. 13 to 39 is a real "low", and 400 or more means "at least 400".
SENSOR_CODE_MAX_MG_DL = 12.0
SENSOR_LOW_MG_DL = 39.0
SENSOR_HIGH_MG_DL = 400.0
MAX_GLUCOSE_MG_DL = 1000.0

# Clocks differ a little. Anything further ahead would stay "newest" and hide real readings.
MAX_FUTURE_S = 5 * 60.0
MAX_MEAL_AHEAD_S = 12 * 3600.0

# A pen dials at most 80 U, and pumps stop at 35 U/h. Past these, a slipped decimal point is likelier.
MAX_BOLUS_U = 100.0
MAX_CARBS_G = 500.0
MAX_BASAL_U_PER_H = 35.0
MAX_DELIVERY_MIN = 24 * 60.0
MAX_OVERRIDE_MIN = 14 * 24 * 60.0
# A suspension that was forgotten must end before ketoacidosis is certain.
MAX_SUSPENSION_MIN = 24 * 60.0
# Of a bolus or a meal.
MAX_DURATION_MIN = 24 * 60.0
INSULIN_PERCENT_RANGE = (10.0, 200.0)

# Food that treats a low has been absorbed after this long. Until then, the rise is what it was eaten for.
LOW_TREATMENT_S = 2 * 3600.0
EXERCISE_TARGET_MG_DL = 150.0

# A pump that hears nothing more is back on its schedule after this long.
COMMAND_DURATION_MIN = 30.0

# A decision sees the newest this many records of each kind: over eight hours of one each second.
MAX_WINDOW_ROWS = 30_000

# Schedules that differ by no more than this are the same one, rounded to a pump's step.
SCHEDULE_TOLERANCE_U_PER_H = 0.05

# The lower bounds also catch a value given in mmol/L.
ISF_RANGE_MG_DL_PER_U = (5.0, 1000.0)
TARGET_RANGE_MG_DL = (80.0, 200.0)
CARB_RATIO_RANGE_G_PER_U = (1.0, 200.0)
