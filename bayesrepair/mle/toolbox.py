"""The methods of `classical/` that users call as `br.mle.NAME`."""

from bayesrepair.classical.andersen_gill import andersen_gill as andersen_gill
from bayesrepair.classical.by_age import age_table as age_table
from bayesrepair.classical.by_age import next_failure_curve as next_failure_curve
from bayesrepair.classical.by_age import next_failure_percentiles as next_failure_percentiles
from bayesrepair.classical.constant_rates import analysis_of_means as analysis_of_means
from bayesrepair.classical.constant_rates import equal_rates_test as equal_rates_test
from bayesrepair.classical.constant_rates import exposure as exposure
from bayesrepair.classical.constant_rates import rates as rates
from bayesrepair.classical.interevent import gap_summary as gap_summary
from bayesrepair.classical.interevent import gaps as gaps
from bayesrepair.classical.interevent import serial_test as serial_test
from bayesrepair.classical.mean_function import mcf as mcf
from bayesrepair.classical.renewal import fit_renewal as fit_renewal
from bayesrepair.classical.renewal import rank_renewal as rank_renewal
from bayesrepair.classical.trend import trend_test as trend_test
from bayesrepair.classical.two_groups import mcf_difference as mcf_difference
